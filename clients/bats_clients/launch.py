"""How to start this installation's own server."""

import sys

# -P keeps the working folder, which a host chooses, off the import path.
COMMAND = (sys.executable, "-P", "-m", "bats_clients")
