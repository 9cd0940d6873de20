"""What the benchmarks share. Each runs as `python -m benchmarks.NAME`, and exits 1 if it misses a target."""

import argparse
import json
import os
import statistics
import sys
import time
from collections import defaultdict
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import anyio

from tests.fakes import search
from tests.fakes.loopback import Loopback
from tests.fakes.provider import Provider
from tests.support import OUTSIDE_VARIABLES

ONLY_LOOPBACK = ("--allow-private", "--allow-domains", "127.0.0.1")
"""A saved page can redirect to the live site that it came from."""
_missed = []


def run(main, **arguments):
    """Calls `main` in an empty home, with a loopback search provider. `arguments` are paths, by help text."""
    parser = argparse.ArgumentParser(description=sys.modules[main.__module__].__doc__)
    for name, text in arguments.items():
        parser.add_argument(name, type=Path, help=text)
    given = [path.absolute() for path in vars(parser.parse_args()).values()]
    for name in list(filter(OUTSIDE_VARIABLES.fullmatch, os.environ)):
        del os.environ[name]
    with TemporaryDirectory() as home, Loopback({"/search": search.serper}) as serper:
        os.environ.update(BATS_HOME=home, SERPER_API_KEY="benchmark", BATS_SERPER_BASE_URL=serper.url)
        os.environ["BATS_PRICE_FEED"] = "off"
        anyio.run(main, *given)
    sys.exit(bool(_missed))


@contextmanager
def providing(*policy):
    """A provider for agents, with the SDKs pointed at it."""
    with Provider(*policy) as provider:
        os.environ.update(provider.environment)
        yield provider


def sealed_environment(home, proxy):
    """For other people's programs. `proxy` is a loopback server that opens no tunnel."""
    names = [f"{scheme}_PROXY" for scheme in ("HTTP", "HTTPS", "ALL")]
    routes = dict.fromkeys(names, proxy) | {"NO_PROXY": "127.0.0.1"}
    lower_case = {name.lower(): value for name, value in routes.items()}
    return routes | lower_case | {"HOME": str(home), "PATH": os.environ["PATH"], "BATS_PRICE_FEED": "off"}


def report(name, value, *, at_least=None, at_most=None):
    missed = (at_least is not None and value < at_least) or (at_most is not None and value > at_most)
    target = f"at least {at_least}" if at_least is not None else f"at most {at_most}"
    verdict = "" if at_least is at_most else f"  ({target}: {'MISSED' if missed else 'met'})"
    print(f"{name}: {value:,.3f}{verdict}" if isinstance(value, float) else f"{name}: {value:,}{verdict}")
    if missed:
        _missed.append(name)


def read_jsonl(path):
    return [json.loads(line) for line in path.read_text(encoding="utf-8").split("\n") if line]


async def median_milliseconds(contenders, rounds, burst=1):
    """Of each `async (round)` function. They take turns, so that noise falls on all alike."""
    times = defaultdict(list)
    for first in range(0, rounds, burst):
        for (name, contender), number in product(contenders.items(), range(first, first + burst)):
            started = time.perf_counter()
            await contender(number)
            times[name].append(1000 * (time.perf_counter() - started))
    medians = {name: statistics.median(each) for name, each in times.items()}
    for name, median in medians.items():
        report(f"{name}, median ms", median)
    return list(medians.values())


def descendants(pid=None):
    import psutil

    return psutil.Process(pid).children(recursive=True)


def peak_megabytes(process):
    """Linux only."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024
