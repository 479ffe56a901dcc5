"""Installing plugins into a folder of their own, offline, and making that folder visible for a while."""

import importlib
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from tests.internals.interface import registry

CHECKOUT = Path(__file__).parents[2]


def search_path(site):
    """A value of PYTHONPATH that adds `site` to what this process was given."""
    return os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))


def python(*arguments, site=None, cwd=None):
    """Run a new interpreter that sees the plugins in `site`, and return its output."""
    env = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1", **({"PYTHONPATH": search_path(site)} if site else {})}
    ended = subprocess.run(
        [sys.executable, *map(str, arguments)], env=env, cwd=cwd, capture_output=True, text=True, check=False
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


def pip_install(package, site):
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]
    python("-m", "pip", "--isolated", "install", *offline, "--upgrade", "--target", site, package)


def place(site, name, source):
    """Leave in `site` what installing a one-module package `curekit-NAME` would, which is quicker."""
    record = site / f"curekit_{name}-1.2.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: curekit-{name}\nVersion: 1.2\n")
    (record / "entry_points.txt").write_text(f"[curekit]\n{name} = curekit_{name}\n")
    (site / f"curekit_{name}.py").write_text(source, encoding="utf-8")


@contextmanager
def visible(site):
    """Within this, the running process has the plugins in `site` too."""
    with mock.patch.object(sys, "path", [str(site), *sys.path]):
        importlib.invalidate_caches()
        registry.cache_clear()
        try:
            yield
        finally:
            registry.cache_clear()
            for name, module in list(sys.modules.items()):
                if name.startswith("curekit_") and str(module.__file__).startswith(str(site)):
                    del sys.modules[name]
