"""Building the proxy."""

from bats_server.proxy.app import build_proxy
from bats_server.proxy.connecting import log_in
from bats_server.proxy.targets import Target, read_targets

__all__ = ["Target", "build_proxy", "log_in", "read_targets"]
