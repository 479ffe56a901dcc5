"""Workers on a Dask cluster."""

import io
import json
import logging
import pickle
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import cloudpickle
from tenacity import Retrying, stop_after_delay, wait_fixed

from curekit._errors import CurekitError, InputError
from curekit._parallel.pool import Pool, Task
from curekit._registry import Plugin, registry

CONNECT_SECONDS = 10.0
_SHARED = ("curekit", "numpy", "scipy")  # under another version of one, a seed may give other numbers
# These log tracebacks about a lost connection, which is reported as an error anyway.
_LOGGERS = ("distributed.client", "distributed.batched")


class Cluster(Pool):
    """Dask runs a lost worker's tasks again, and a task's result depends on the task alone.

    Dask's own configuration gives the certificates for TLS, and the time-out that ends every wait.
    """

    def __init__(self, scheduler: str) -> None:
        try:
            import dask
            from distributed import Client
        except ImportError as error:
            raise InputError(
                "--scheduler needs Dask (the extra 'dask'), which is not installed. Run: pip install distributed"
            ) from error
        self._timeout = dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        self._address = _address_in(scheduler, self._timeout) if scheduler.endswith(".json") else scheduler
        try:
            self._client = Client(self._address, timeout=min(CONNECT_SECONDS, self._timeout), set_as_default=False)
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            raise InputError(
                f"No Dask scheduler answers at '{self._address}' ({error}). Start one with `dask scheduler`, and "
                "give the address that it prints. One that uses TLS has an address in tls://, and needs its "
                "certificates in Dask's settings distributed.comm.tls.ca-file, .client.cert and .client.key."
            ) from error
        for name in _LOGGERS:
            logging.getLogger(name).addFilter(_without_traceback)
        self._versions = {package: version(package) for package in _SHARED}
        self._threads, self._asked, self._staffed = 0, -float("inf"), time.monotonic()

    def workers(self) -> int:
        if time.monotonic() - self._asked > 1:
            try:
                if self._client.status != "running":
                    raise OSError("the connection is closed")
                self._threads = sum(self._client.nthreads(callback_timeout=self._timeout).values())
            except OSError as error:
                raise self._lost(error) from error
            self._asked = time.monotonic()
            if self._threads:
                self._staffed = self._asked
            elif self._asked - self._staffed > self._timeout:
                raise CurekitError(
                    f"The scheduler at '{self._address}' has had no worker for {self._timeout:g} seconds. "
                    f"Start some with `dask worker {self._address}`, and run the same command again."
                )
        return self._threads

    def submit(self, function: Callable[[Task], Any], task: Task) -> Any:
        packer = _Packer(parcel := io.BytesIO())
        try:
            packer.dump((function, task))
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"A family or a statistic cannot be sent to the cluster: {error}. Take that out of it."
            ) from error
        needs = self._versions | packer.packages
        try:
            return self._client.submit(_courier(needs, parcel.getvalue()), pure=False)
        except Exception as error:
            raise self._lost(error) from error

    def collect(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            problem, parcel = self._fetch(future)
        except KilledWorker as error:
            raise CurekitError(
                "Several Dask workers in turn died on one task. Give them more memory, or look in their logs "
                "for a plugin that crashes."
            ) from error
        except (CancelledError, OSError) as error:
            raise self._lost(error) from error
        if problem:
            raise CurekitError(
                f"{problem}. Every worker needs the same versions of curekit, NumPy, SciPy and the plugins as "
                "this machine: install them there, restart the worker, and run the same command again."
            )
        return pickle.loads(parcel)

    def close(self) -> None:
        with suppress(TimeoutError):
            self._client.close(timeout=min(CONNECT_SECONDS, self._timeout))
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(_without_traceback)

    def _fetch(self, future: Any) -> Any:
        """Wait for a result. If its worker died it is computed again, so check that a worker is left to do that."""
        while True:
            try:
                return future.result(timeout=self._timeout)
            except TimeoutError:
                if future.status == "error":
                    raise
                self.workers()

    def _lost(self, error: BaseException) -> CurekitError:
        return CurekitError(
            f"The Dask scheduler at '{self._address}' was lost ({type(error).__name__}). Start it again, and "
            "run the same command."
        )


def _address_in(file: str, seconds: float) -> str:
    """Wait a while for a scheduler to write its address to a file. Dask itself would wait for ever."""
    retrying = Retrying(stop=stop_after_delay(seconds), wait=wait_fixed(0.2), reraise=True)
    try:
        return retrying(lambda: str(json.loads(Path(file).expanduser().read_bytes())["address"]))
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler has written its address to '{file}' in {seconds:g} seconds. Start one with "
            "`dask scheduler --scheduler-file` and that name, or look in its log for why it stopped."
        ) from error


def _without_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler that notes the installed plugins that it meets."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.packages: dict[str, str] = {}

    def reducer_override(self, value: Any) -> Any:
        source = registry().source_of(value) if isinstance(value, Plugin) else None
        if source and source.version != "unknown":
            self.packages[source.package] = source.version
        return super().reducer_override(value)


def _courier(needs: dict[str, str], parcel: bytes) -> Callable[[], tuple[str, bytes]]:
    """A function that checks its worker and then runs the task.

    It is local and uses no global name, so it travels by value: the scheduler needs no curekit, and a worker
    without it can say so. Checking with every task covers the workers that join late.
    """

    shared = _SHARED

    def curekit_task() -> tuple[str, bytes]:
        import importlib.metadata as metadata

        import cloudpickle as pickler
        from distributed import get_worker

        worker = f"The Dask worker at {get_worker().address}"
        for package, wanted in needs.items():
            named = package if package in shared else f"the plugin {package}"
            try:
                found = metadata.version(package)
            except metadata.PackageNotFoundError:
                return f"{worker} lacks {named} {wanted}", b""
            if found != wanted:
                return f"{worker} has {named} {found}, not {wanted}", b""
        try:
            from threadpoolctl import threadpool_limits

            function, task = pickler.loads(parcel)
        except (ImportError, AttributeError) as error:
            return f"{worker} lacks code that a family or a statistic needs ({error})", b""
        threadpool_limits(1)  # not undone, since the worker's other threads may be running tasks too
        return "", pickler.dumps(function(task))

    return curekit_task
