"""The program as a shell meets it."""

import json
import os
import signal
import subprocess
import sys
from importlib.metadata import version

import pytest

import curekit
from tests.cli.running import command
from tests.internals.interface import main

PROGRAM = [sys.executable, "-m", "curekit"]
FIT = ["fit", "--example", "melanoma", "--models", "weibull"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


def test_version():
    assert command("--version") == (0, f"curekit {version('curekit')}\n", "")


def test_help_imports_nothing_heavy():
    ended = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "curekit", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "scipy", "pyarrow", "matplotlib"}
    assert all(name in ended.stdout for name in ("compare", "predict", "study", "simulate", "plugins"))


def test_a_narrow_ascii_pipe_gets_every_number():
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "COLUMNS": "20"}
    ended = subprocess.run([*PROGRAM, *FIT], capture_output=True, text=True, env=environment, check=True)
    assert ended.stdout == command(*FIT).out.replace("–", "-")


@posix_only
@pytest.mark.slow
def test_a_closed_pipe_is_quiet_and_the_run_is_still_stored(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    ended = subprocess.run([*PROGRAM, *FIT, "--out", tmp_path], stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    warnings = "".join(f"Warning: {text}\n" for text in curekit.load(tmp_path).warnings)
    assert (ended.returncode, ended.stderr) == (0, f"{warnings}Stored the run in '{tmp_path}'.\n")
    assert curekit.load(tmp_path).status == "converged"


@posix_only
def test_the_work_goes_on_when_nobody_reads_its_progress():
    reading, writing = os.pipe()
    os.close(reading)
    options = ["--example", "melanoma", "--replicates", "19", "--seed", "1"]
    ended = subprocess.run([*PROGRAM, "compare", *options], stdout=subprocess.PIPE, stderr=writing, text=True)
    os.close(writing)
    assert (ended.returncode, ended.stdout) == (0, command("compare", *options).out)


def test_with_standard_error_closed_the_json_stays_clean(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stderr", None)
    with pytest.raises(SystemExit, match="0"):
        main(["compare", "--example", "melanoma", "--replicates", "19", "--json"])
    assert json.loads(capsys.readouterr().out)["kind"] == "compare"


@posix_only
def test_an_interrupt_ends_with_130_and_leaves_nothing(tmp_path):
    options = ["--example", "gbsg", "--replicates", "1000000", "--jobs", "1", "--out", tmp_path / "run"]
    with subprocess.Popen(
        [*PROGRAM, "compare", *options],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background would pass on an order to ignore the signal.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            assert "seed" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, out) == (130, "")
    assert "Traceback" not in err
    assert not list(tmp_path.iterdir())
