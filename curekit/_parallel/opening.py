"""Opening the pool that the options ask for."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from typing import Any

from curekit._options import settle
from curekit._options.analysis import WORKERS
from curekit._parallel.cores import Cores
from curekit._parallel.pool import Pool


@contextmanager
def open_pool(jobs: int | None = None, scheduler: str | None = None, foreseen: float = 0.0) -> Iterator[Pool]:
    """A Dask cluster if there is a `scheduler`, or else `jobs` processes; None and -1 mean every core.

    `foreseen` is a guess at the seconds of work. BLAS is held to one thread, so that no result depends on where it
    was computed.
    """
    settle(WORKERS, {"jobs": jobs, "scheduler": scheduler})
    if scheduler is None:
        pool: Any = Cores(None if jobs == -1 else jobs, foreseen)
    else:
        from curekit._parallel.cluster import Cluster

        pool = Cluster(scheduler)
    with closing(pool), _thread_pools().limit(limits=1):
        yield pool


@cache
def _thread_pools() -> Any:
    """The BLAS libraries that are loaded. Finding them is slow, and NumPy's is among them from the start."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
