"""The progress bar of a long fit or evaluation."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 2


@contextmanager
def progress(title: str, n_steps: int, unit: str = "it") -> Iterator[Callable[[], Any]]:
    """Yield a function to call after each step. The bar shows only on a terminal."""
    # Even a disabled bar would start a thread, which a process that forks is better without.
    if not getattr(sys.stderr, "isatty", bool)():
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=title, total=n_steps, unit=unit, leave=False, delay=_QUIET_SECONDS) as bar:
        yield bar.update


def collect(results: Iterable[Any], title: str, n_steps: int) -> list[Any]:
    """Return the `results` as a list, and show their progress on the way."""
    found = []
    with progress(title, n_steps) as advance:
        for result in results:
            found.append(result)
            advance()
    return found
