"""One budget across a population that does not fit in memory, on Dask."""

from importlib.util import find_spec

if find_spec("dask") is None:
    raise ImportError("skpolicy.distributed needs Dask. Install skpolicy with its [dask] extra.")

from ._allocate import allocate

__all__ = ["allocate"]
