"""Writing users' files."""

from bats_server.storage.atomic import replace_file

__all__ = ["replace_file"]
