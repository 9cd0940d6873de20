"""Hands a Python process of ours over to the warm server, and stands in for it. See `server.py`."""

import os
import sys


def hand_over(address, arguments):
    import json
    import signal
    import socket

    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(address)
        socket.send_fds(connection, [b"."], [0, 1, 2])
        connection.sendall(json.dumps([arguments, dict(os.environ), os.getcwd()]).encode() + b"\n")  # noqa: PTH109
        os.closerange(0, 3)
        replies = connection.makefile()
        pid = int(replies.readline())
        passed_on = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        for number in passed_on:
            signal.signal(number, lambda received, _: os.kill(pid, received))
        status = int(replies.readline())
    if status < 0:
        for number in passed_on:
            signal.signal(number, signal.SIG_DFL)
        os.kill(os.getpid(), -status)
    os._exit(status)


_arguments = [word for word in sys.orig_argv[1:2] if word != "-P"] + sys.orig_argv[2:]
_is_our_module = _arguments[:2] == ["-m", "bats_clients"] or _arguments == ["-u", "-m", "anyio.to_process"]
_is_a_fake = "/tests/fakes/" in "".join(_arguments[:1])
if (_is_our_module or _is_a_fake) and "WARM_SERVER" in os.environ:
    hand_over(os.environ["WARM_SERVER"], _arguments)
