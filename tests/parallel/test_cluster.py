"""A real Dask cluster on the loopback interface."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import distributed  # noqa: F401 (it must load its default settings before a test overrides any)
import pytest
from dask import config

import curekit
from curekit import study
from tests.internals.interface import registry
from tests.internals.studies import driver, open_pool
from tests.plugin_tools.installing import search_path
from tests.study.designs import small, wait_for

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
TIMEOUT = "distributed.comm.timeouts.connect"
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
        "PYTHONPATH": str(site) if site else search_path(folder / "late"),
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


@pytest.mark.slow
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
        (other := folder / "late" / "numpy-1.0.dist-info").mkdir()
        (other / "METADATA").write_text("Metadata-Version: 2.1\nName: numpy\nVersion: 1.0\n")
        with pytest.raises(curekit.CurekitError, match=r"has numpy 1\.0, not"):
            study(small(), scheduler=address)
        shutil.rmtree(other)


def test_a_worker_that_lacks_curekit_says_so(folder, address):
    with worker(folder, address, folder / "bare"), pytest.raises(curekit.CurekitError, match="lacks curekit"):
        study(small(), scheduler=address)


def test_a_cluster_without_workers_is_not_waited_on_for_ever(address):
    with config.set({TIMEOUT: 2}), pytest.raises(curekit.CurekitError, match="has had no worker"):
        study(small(), scheduler=address)


def test_a_scheduler_that_dies_is_reported(folder):
    with scheduler(folder, "doomed.json") as (process, address), open_pool(scheduler=address) as pool:
        process.kill()
        with pytest.raises(curekit.CurekitError, match="was lost"):
            list(pool.map(abs, [1]))


@pytest.mark.skipif(os.name != "posix", reason="needs SIGSTOP")
@pytest.mark.slow
def test_a_scheduler_that_falls_silent_is_not_waited_on_for_ever(folder):
    with scheduler(folder, "silent.json") as (process, address), config.set({TIMEOUT: 2}):
        lost = pytest.raises(curekit.CurekitError, match="was lost")
        with lost, open_pool(scheduler=address) as pool:
            process.send_signal(signal.SIGSTOP)
            list(pool.map(abs, [1]))


def test_a_schedulers_file_is_not_waited_for_for_ever(tmp_path):
    with config.set({TIMEOUT: 0.3}), pytest.raises(curekit.InputError, match=r"has written its address to .*never"):
        study(small(), scheduler=str(tmp_path / "never.json"))


@pytest.mark.skipif(os.name != "posix" or not shutil.which("openssl"), reason="needs bash and openssl")
@pytest.mark.slow
def test_the_slurm_script_runs_a_study_and_admits_only_those_with_its_key(tmp_path, request):
    """The script is the manual's. It pauses before its last line, so that others can try its scheduler."""
    script = re.findall(r"```bash\n(.*?)```", (Path(__file__).parents[2] / "docs/clusters.md").read_text(), re.S)[-1]
    stand_ins = f"""
        source() {{ :; }}
        hostname() {{ echo 127.0.0.1; }}
        srun() {{ "$@"; }}
        dask() {{ exec "{sys.executable}" -m dask "$@"; }}
        curekit() {{
            read
            "{sys.executable}" -m curekit compare --example melanoma --replicates 19 --seed 1 "${{@:3}}"
        }}
    """
    other = {"ca-file": tmp_path / "other.pem", "client.cert": tmp_path / "other.pem", "client.key": tmp_path / "key"}
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=other -keyout key -out other.pem"
    subprocess.run(make.split(), cwd=tmp_path, check=True, capture_output=True)

    def written():
        with suppress(StopIteration, ValueError):
            return json.loads(next(tmp_path.glob("dask-*/scheduler.json")).read_text())["address"]

    def end_job():
        """As SLURM would, end whatever the script has left."""
        with suppress(ProcessLookupError):
            os.killpg(job.pid, signal.SIGKILL)

    command = ["bash", "-c", stand_ins + script]
    with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE, start_new_session=True) as job:
        request.addfinalizer(end_job)
        address, private = wait_for(written, "the scheduler"), next(tmp_path.glob("dask-*"))
        assert address.startswith("tls://127.0.0.1:") and private.stat().st_mode & 0o077 == 0
        trusting = other | {"ca-file": private / "cert.pem"}
        for tried, files in [(address.replace("tls", "tcp"), {}), (address, {}), (address, other), (address, trusting)]:
            settings = {TIMEOUT: 0.5} | {f"distributed.comm.tls.{key}": str(file) for key, file in files.items()}
            with config.set(settings), pytest.raises(curekit.InputError, match="needs its certificates"):
                study(small(), scheduler=tried)
        job.communicate(b"\n")
    assert job.returncode == 0 and not private.exists()
    here = curekit.compare(example="melanoma", replicates=19, seed=1, jobs=1)
    assert curekit.load(tmp_path / "paper-1").replicates.equals(here.replicates)


def test_an_address_without_a_scheduler_is_named():
    with config.set({TIMEOUT: 0.3}), socket.socket() as own:
        own.bind(("127.0.0.1", 0))  # it never listens
        address = f"tcp://127.0.0.1:{own.getsockname()[1]}"
        with pytest.raises(curekit.InputError, match=f"No Dask scheduler answers at '{address}'"):
            study(small(), scheduler=address)


def test_without_the_extra_the_install_command_is_given(address, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(curekit.InputError, match="pip install distributed"):
        study(small(), scheduler=address)
