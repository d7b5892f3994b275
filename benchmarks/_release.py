"""Running a measurement in a fresh process, on this code or on the first release's."""

import multiprocessing
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

RELEASE = "f1d2a4f"


def add_arguments(parser):
    parser.add_argument("--release", type=Path, help=f"an unpacked {RELEASE}; by default, from git")
    parser.add_argument("--only-new", action="store_true", help="leave the release out")


@contextmanager
def versions(args):
    """Yield, by name, functions that call a function in a fresh process with that version."""
    with tempfile.TemporaryDirectory() as folder:
        runners = {"now": lambda *call: _run([], *call)}
        if not args.only_new:
            _unpack(args.release, Path(folder))
            runners = {"release": lambda *call: _run([folder], *call)} | runners
        yield runners


def _unpack(release, folder):
    """Put the release's package alone in `folder`, so that the benchmarks stay today's."""
    if release:
        (folder / "skpolicy").symlink_to(release.resolve() / "skpolicy")
    else:
        root = Path(__file__).parents[1]
        archive = subprocess.check_output(["git", "archive", RELEASE, "skpolicy"], cwd=root)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)


def _run(paths, function, *args):
    sys.path[:0] = paths  # A spawned process starts with its parent's path.
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(function, *args).result()
    finally:
        del sys.path[: len(paths)]
