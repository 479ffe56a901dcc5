"""The pool that the options ask for."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from typing import Any

from curekit._options import WORKERS, settle
from curekit._parallel.base import InProcess, Pool


@cache
def _thread_pools() -> Any:
    """Finding the loaded BLAS libraries is slow, and NumPy's is among them from the start."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def open_pool(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Pool]:
    """A Dask cluster if there is a `scheduler`, or else `jobs` processes; None and -1 mean every core.

    BLAS is held to one thread, so that no result depends on where it was computed.
    """
    settle(WORKERS, {"jobs": jobs, "scheduler": scheduler})
    with _thread_pools().limit(limits=1):
        if scheduler is not None:
            from curekit._parallel.cluster import Cluster

            with closing(Cluster(scheduler)) as cluster:
                yield cluster
        elif jobs == 1:
            yield InProcess()
        else:
            from curekit._parallel.cores import Cores

            with closing(Cores(None if jobs in (None, -1) else jobs)) as cores:
                yield cores
