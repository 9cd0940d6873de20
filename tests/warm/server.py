"""Starts the tests' Python processes by forking, with their libraries already imported.

The tests start some hundreds of commands and servers, and most of their CPU went on the same imports. Each
is still a process of its own, with its own arguments, environment, folder and streams. The process that
a test started stands in for it, passing on signals and its exit status. A test that needs more than that,
such as a terminal, a process tree, kill -9 or Python's own variables, asks for the fixture `cold`.
"""

import atexit
import gc
import io
import json
import os
import runpy
import select
import signal
import socket
import sys
import threading
from contextlib import suppress
from importlib import import_module

LIBRARIES = """
    anthropic google.genai genai_prices.data mcp.client.oauth openai openai.resources psycopg sqlite_utils
    uvicorn uvloop bats_clients.diagnosis.checkup bats_clients.evaluation.study bats_clients.reports.eval_page
    bats_clients.reports.ledger_page bats_server.gateway.app bats_server.proxy.app bats_server.transports.http
    bats_server.documents.formats
"""


def serve(address):
    """Returns only in a new process, with the arguments that it is to run."""
    listener = socket.create_server(address, family=socket.AF_UNIX)
    for name in LIBRARIES.split():
        import_module(name)
    gc.freeze()
    print("ready", flush=True)  # Only now, or these imports would count against a test's time limits.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        ready, _, _ = select.select([listener, 0], [], [])
        if 0 in ready:  # The tests have closed our input, or died.
            os._exit(0)
        connection, _ = listener.accept()
        if not os.fork():
            listener.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            return start(connection)
        connection.close()


def start(connection):
    _, streams, _, _ = socket.recv_fds(connection, 1, 3)
    with connection.makefile("rb") as request:
        arguments, environment, folder = json.loads(request.readline())
    pid = os.fork()
    for number, stream in enumerate(streams):
        if not pid:
            os.dup2(stream, number)
        os.close(stream)
    if pid:
        watch(connection, pid)
    connection.close()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    return arguments


def watch(connection, pid):
    def kill_it_with_its_stand_in():
        with suppress(OSError):
            connection.recv(1)
        os.kill(pid, signal.SIGKILL)

    try:
        threading.Thread(target=kill_it_with_its_stand_in, daemon=True).start()
        connection.sendall(b"%d\n" % pid)
        connection.sendall(b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
    finally:
        os._exit(0)


def run(arguments):
    if arguments[0] == "-u":
        del arguments[0]
        sys.stdout = io.TextIOWrapper(io.FileIO(1, "w"), write_through=True)
    sys.argv = arguments
    try:
        if arguments[0] == "-m":
            runpy.run_module(arguments.pop(1), run_name="__main__", alter_sys=True)
        else:
            runpy.run_path(arguments[0], run_name="__main__")
    except SystemExit as stop:
        return stop.code or 0
    return 0


def leave(status):
    """As Python does, except for taking every library apart, which costs more than most commands."""
    threading._shutdown()
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    leave(run(serve(sys.argv[1])))
