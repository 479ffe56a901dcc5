"""A real Dask cluster on the loopback interface."""

import json
import os
import socket
import subprocess
import sys
import sysconfig
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

import curekit
from curekit import study
from curekit._parallel import cluster
from curekit._parallel.pool import open_pool
from curekit._registry import registry
from curekit._study import driver
from tests.study.designs import small, wait_for

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
PLUGIN = """
import curekit
from curekit_families.exponential import Exponential

class Extra(Exponential):
    name = "extra"

@curekit.hookimpl
def curekit_distributions():
    return [Extra()]
"""


def install_plugin(folder, version):
    info = folder / f"extra_family-{version}.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: extra-family\nVersion: {version}\n")
    (info / "entry_points.txt").write_text("[curekit]\nextra = extra_family\n")
    (folder / "extra_family.py").write_text(PLUGIN)
    return folder


@contextmanager
def dask(folder, *words, site=None):
    """With `site`, Python sees the packages in that folder alone."""
    program = [sys.executable, *["-S"] * bool(site), "-m", "dask", *map(str, words), *LOOPBACK]
    environment = os.environ | {
        "PYTHONPATH": str(site or folder / "late"),
        "DASK_TEMPORARY_DIRECTORY": str(folder),
    }
    if words[0] == "scheduler":  # it would try to reach a killed worker for half a minute
        environment["DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"] = "2s"
    with subprocess.Popen(program, cwd=folder, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def worker(folder, address, site=None):
    return dask(folder, "worker", address, "--no-nanny", "--nthreads", 1, "--memory-limit", 0, site=site)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It holds `bare`, which has every installed package but curekit."""
    folder = tmp_path_factory.mktemp("cluster")
    for name in ("bare", "late"):
        (folder / name).mkdir()
    for package in Path(sysconfig.get_path("purelib")).iterdir():
        if "curekit" not in package.name:
            (folder / "bare" / package.name).symlink_to(package)
    return folder


@contextmanager
def scheduler(folder, name):
    """The process and the address of a scheduler that has no curekit, and needs none."""

    def written():
        with suppress(OSError, ValueError):
            return json.loads((folder / name).read_text())["address"]

    with dask(folder, "scheduler", "--port", 0, "--scheduler-file", name, site=folder / "bare") as process:
        yield process, wait_for(written, "the scheduler")


@pytest.fixture(scope="module")
def address(folder):
    with scheduler(folder, "shared.json") as (_, address):
        yield address


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """Installed for this process alone."""
    monkeypatch.syspath_prepend(install_plugin(tmp_path / "site", "2.0"))
    registry.cache_clear()
    yield "extra"
    registry.cache_clear()
    sys.modules.pop("extra_family", None)


def test_a_cluster_gives_one_cores_numbers_though_a_worker_is_killed(folder, address, monkeypatch):
    spec, add = small(runs=12), driver._Writer.add
    alone = study(spec, jobs=1)
    with ExitStack() as running:
        doomed, heirs = running.enter_context(worker(folder, address)), []

        def add_and_kill(writer, finished):
            add(writer, finished)
            if not heirs:
                doomed.kill()
                heirs.append(running.enter_context(worker(folder, address)))

        monkeypatch.setattr(driver._Writer, "add", add_and_kill)
        assert study(spec, scheduler=address).runs.equals(alone.runs)
        assert doomed.poll() is not None
        options = {"example": "melanoma", "replicates": 19, "seed": 1}
        there, here = curekit.compare(**options, scheduler=address), curekit.compare(**options, jobs=1)
        assert there.replicates.equals(here.replicates)


def test_a_worker_that_lacks_a_plugin_or_its_version_says_so(folder, address, plugin):
    spec = small(models=["weibull", plugin])
    with worker(folder, address):
        with pytest.raises(curekit.CurekitError, match=r"worker at tcp.* lacks the plugin extra-family 2\.0"):
            study(spec, scheduler=address)
        install_plugin(folder / "late", "1.0")
        with pytest.raises(curekit.CurekitError, match=r"has the plugin extra-family 1\.0, not 2\.0"):
            study(spec, scheduler=address)


def test_a_worker_that_lacks_curekit_says_so(folder, address):
    with worker(folder, address, folder / "bare"), pytest.raises(curekit.CurekitError, match="lacks curekit"):
        study(small(), scheduler=address)


def test_a_cluster_without_workers_is_not_waited_on_for_ever(address, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.5)
    with pytest.raises(curekit.CurekitError, match="has had no worker"):
        study(small(), scheduler=address)


def test_a_scheduler_that_dies_is_reported(folder):
    with scheduler(folder, "doomed.json") as (process, address), open_pool(scheduler=address) as pool:
        process.kill()
        with pytest.raises(curekit.CurekitError, match="was lost"):
            list(pool.map(abs, [1]))


def test_an_address_without_a_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))  # it never listens
        address = f"tcp://127.0.0.1:{own.getsockname()[1]}"
        with pytest.raises(curekit.InputError, match=f"No Dask scheduler answers at '{address}'"):
            study(small(), scheduler=address)


def test_without_the_extra_the_install_command_is_given(address, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(curekit.InputError, match="pip install distributed"):
        study(small(), scheduler=address)
