"""The progress bar of a long fit."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 2


@contextmanager
def progress(n_steps: int) -> Iterator[Callable[[], Any]]:
    """Yield a function to call after each step. The bar shows only on a terminal."""
    # Even a disabled bar would start a thread, which a process that forks is better without.
    if not getattr(sys.stderr, "isatty", bool)():
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc="DRScores", total=n_steps, unit="fit", leave=False, delay=_QUIET_SECONDS) as bar:
        yield bar.update
