"""The proxy that `run` starts. It is apart from the gateway's face, since it loads a cryptography library."""

from bats_server.gateway.intercept.interception import Interception

__all__ = ["Interception"]
