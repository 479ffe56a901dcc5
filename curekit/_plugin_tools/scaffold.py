"""Writing a new plugin package."""

import re
import shutil
from importlib.resources import files
from pathlib import Path
from string import Template

from curekit import _defaults
from curekit._errors import InputError
from curekit._registry import registry

_FILES = {
    "pyproject.toml": "pyproject.toml.in",
    "README.md": "README.md.in",
    "src/$module/__init__.py": "$kind.py.in",
    "tests/test_$module.py": "test_$kind.py.in",
}
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*")
_LONGEST_NAME = 40


def write_package(name: str, folder: Path, kind: str = "family") -> Path:
    """Write a package with a plugin of this `kind` called `name` into a new or empty folder. Returns its source."""
    words = _words(name, kind)
    try:
        existed = folder.exists()
        if existed and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"'{folder}' exists and is not an empty folder. Choose another with --out.")
        try:
            _write(folder, words)
        except OSError:
            shutil.rmtree(folder, ignore_errors=True)
            if existed:
                folder.mkdir(exist_ok=True)
            raise
    except OSError as error:
        raise InputError(f"Cannot write '{folder}': {error.strerror}. Choose another with --out.") from error
    return folder / "src" / words["module"] / "__init__.py"


def _write(folder: Path, words: dict[str, str]) -> None:
    for target, source in _FILES.items():
        path = folder / Template(target).substitute(words)
        template = (files(__package__) / "templates" / Template(source).substitute(words)).read_text(encoding="utf-8")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(Template(template).substitute(words), encoding="utf-8")


def _words(name: str, kind: str) -> dict[str, str]:
    """What the templates call the plugin, its class, its module and its package."""
    if not _NAME.fullmatch(name) or len(name) > _LONGEST_NAME:
        raise InputError(
            f"{name!r} cannot name a plugin. Start with a letter, and use at most {_LONGEST_NAME} letters "
            "and digits, with single hyphens or underscores between them, as in 'odd-lindley'."
        )
    parts = re.split("[-_]", name.lower())
    module = "_".join(["curekit", *parts])
    for entry in registry().entries:
        if entry.item.name == name:
            raise InputError(f"The name '{name}' is taken by plugin {entry.source}. Choose another.")
    if module in ("curekit_families", "curekit_statistics", "curekit_structures"):
        raise InputError(f"The module '{module}' is part of curekit. Choose another name.")
    rival = _defaults.MODELS[0]
    options = {
        "family": f"--models {name},{rival}",
        "structure": f"--models {rival}:{name},{rival}",
        "statistic": f"--statistic {name}",
    }
    return {
        "name": name,
        "kind": kind,
        "options": options[kind],
        "type": "".join(part.capitalize() for part in [*parts, kind]),
        "module": module,
        "package": module.replace("_", "-"),
    }
