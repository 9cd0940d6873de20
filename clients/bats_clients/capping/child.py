"""The agent's process. It keeps the terminal, and signals reach it as if nothing stood in between."""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress

from bats_server.errors import ConfigError

_FROM_THE_KEYBOARD = ("SIGINT", "SIGQUIT", "SIGTSTP", "SIGBREAK")
_FROM_ELSEWHERE = ("SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2")
_BY_A_SIGNAL = 128


def find_program(name: str) -> str:
    if not (path := shutil.which(name)):
        raise ConfigError(f"{name!r} is not a program that can be run; check its name and your PATH")
    return path


class Child:
    """Starts the agent, and passes on the signals that it would otherwise miss."""

    def __init__(self, command: Sequence[str], environment: Mapping[str, str]) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._early_signals: list[int] = []
        for name in (*_FROM_THE_KEYBOARD, *_FROM_ELSEWHERE):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) is not signal.SIG_IGN:  # As under nohup.
                signal.signal(number, self._pass_on)
        try:
            # Descriptors that the shell opened for it stay open. Python's own are never inherited.
            self._process = subprocess.Popen(
                [find_program(command[0]), *command[1:]], env=environment, close_fds=False
            )
        except OSError as error:
            raise ConfigError(f"{command[0]!r} cannot be started: {error.strerror}") from None
        for number in self._early_signals:
            self._process.send_signal(number)

    def wait(self) -> int:
        """Wait for the agent, and return its exit status, or minus the signal that ended it."""
        assert self._process
        if sys.platform == "win32":
            return self._process.wait()
        while True:
            _, status = os.waitpid(self._process.pid, os.WUNTRACED)
            if not os.WIFSTOPPED(status):
                self._process.returncode = os.waitstatus_to_exitcode(status)
                return self._process.returncode
            if _has_the_terminal():  # The shell takes it back only when we stop too.
                os.kill(os.getpid(), signal.SIGSTOP)
                os.kill(self._process.pid, signal.SIGCONT)

    def _pass_on(self, number: int, _: object) -> None:
        has_had_it_too = signal.Signals(number).name in _FROM_THE_KEYBOARD and _has_the_terminal()
        if self._process is None:
            self._early_signals.append(number)
        elif self._process.returncode is None and not has_had_it_too:
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, number)


def as_an_exit_status(returncode: int) -> int:
    return returncode if returncode >= 0 else _BY_A_SIGNAL - returncode


def _has_the_terminal() -> bool:
    if sys.platform == "win32":
        return True
    with suppress(OSError), open(os.ctermid(), "rb", buffering=0) as terminal:  # noqa: PTH123
        return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    return False
