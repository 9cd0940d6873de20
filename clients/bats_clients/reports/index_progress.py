"""The indexing of a corpus, on stderr: a bar in a terminal, and a line for each tenth elsewhere."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn


@contextmanager
def showing_the_indexing() -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction that is indexed, and shows it."""
    tenths_shown = 0

    def show(share: float) -> None:
        nonlocal tenths_shown
        bar.update(task, completed=share, visible=True)
        if bar.disable and int(share * 10) > tenths_shown:
            tenths_shown = int(share * 10)
            print(f"indexing the corpus: {share:.0%}", file=sys.stderr, flush=True)

    columns, console = (*Progress.get_default_columns(), TimeElapsedColumn()), Console(stderr=True)
    with Progress(*columns, console=console, disable=not sys.stderr.isatty(), transient=True) as bar:
        task = bar.add_task("Indexing the corpus", total=1, visible=False)
        yield show
