"""The pool that the options ask for."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from numbers import Integral
from typing import Any

from curekit._errors import InputError
from curekit._parallel.base import InProcess, Pool

MAX_JOBS = 1024


def require_pool_options(jobs: int | None, scheduler: str | None = None) -> None:
    """Refuse what `open_pool` would refuse, before any work is done."""
    whole = isinstance(jobs, Integral) and not isinstance(jobs, bool)
    if jobs is not None and not (whole and (jobs == -1 or 1 <= jobs <= MAX_JOBS)):
        raise InputError(
            f"--jobs must be a whole number from 1 to the limit of {MAX_JOBS:,}, or -1 for every core, not {jobs!r}."
        )
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"--scheduler takes an address such as tcp://127.0.0.1:8786, not {scheduler!r}.")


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
    require_pool_options(jobs, scheduler)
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
