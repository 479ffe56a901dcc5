"""A run's folder, which appears whole or not at all and replaces nothing but an earlier run."""

import os
import shutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from curekit._errors import InputError
from curekit._files import (
    abandoned,
    contents,
    exists,
    is_clutter,
    is_temporary,
    patiently,
    remove,
    temporary_in,
    try_writing,
    unwritable,
)
from curekit._results.records import SUMMARIES
from curekit._storage.manifest import MANIFEST, REPORT, STUDY, TABLES, read_manifest, table_file

Move = tuple[Path, Path]
# In the hidden folder in which a run is written: that run, the one that it replaces, and the name of their folder.
_NEW, _OLD, _PLACE = "new", "old", "place"


def require_writable(folder: Path) -> list[str]:
    """Refuse a place where `staged` would fail. Returns the names of the files of the run that is there, if any."""
    try:
        target = Path(os.path.realpath(folder))
        clear_up(target.parent)
        clear_up(target)
        earlier = _earlier_files(folder)
        nearest = next(place for place in (target, *target.parents) if exists(place))
        if not nearest.is_dir():
            raise InputError(f"'{folder}' cannot be made, because '{nearest}' is a file. Choose another place.")
        try_writing(nearest)
    except OSError as error:
        raise unwritable(folder, error) from error
    return earlier


@contextmanager
def staged(folder: Path, require_replaceable: Callable[[], None]) -> Iterator[Path]:
    """An empty folder to fill. It becomes `folder` only if the block ends without an error.

    `require_replaceable` raises if what is in `folder` must stay. It is asked before the block and after it, since
    someone may put a run there meanwhile.
    """
    require_writable(folder)
    require_replaceable()
    target = Path(os.path.realpath(folder))
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        in_place = _must_stay(target)
        with temporary_in(target if in_place else target.parent) as work:
            new, old = work / _NEW, work / _OLD
            moves: list[Move] = []
            try:
                new.mkdir(parents=True)
                (work / _PLACE).write_bytes(b"" if in_place else os.fsencode(target.name))
                yield new
                require_replaceable()
                earlier = _earlier_files(folder)
                moves = _file_moves(target, earlier, new, old) if in_place else _folder_moves(target, new, old)
                for source, destination in moves:
                    patiently(source.rename, destination)
            except BaseException:
                _undo(moves)  # if even this fails, `work` stays, with the earlier run in it
                with suppress(OSError):
                    remove(work)
                raise
            with suppress(OSError):
                remove(work)
    except OSError as error:
        raise unwritable(folder, error) from error


def clear_up(folder: Path) -> None:
    """Delete what killed processes left in a folder, since it may hold subjects' rows. What cannot be, stays."""
    with suppress(OSError):
        for path in abandoned(folder):
            with suppress(OSError):
                was_replaced = exists(path / _PLACE) and not exists(path / _NEW / MANIFEST)
                if exists(path / _OLD / MANIFEST) and not was_replaced and not path.is_symlink():
                    _put_back(path)
                remove(path)


def _put_back(work: Path) -> None:
    """Restore the earlier run, of which `work` holds the only copy since a process was killed while moving it."""
    old = work / _OLD
    name = Path(os.fsdecode((work / _PLACE).read_bytes())).name if exists(work / _PLACE) else None
    if name and not os.path.lexists(work.parent / name):
        old.rename(work.parent / name)
    elif name == "" and not exists(work.parent / MANIFEST):
        for stray in set(map(table_file, TABLES)) - _own_files(old):
            remove(work.parent / stray)
        for path in sorted(contents(old), key=lambda path: path.name == MANIFEST):
            path.replace(work.parent / path.name)
    else:
        kept = old.rename(work.with_name("recovered" + work.stem.removeprefix(".curekit")))
        warnings.warn(f"A killed process was replacing a run, which is now in '{kept}'.", stacklevel=1)


def _earlier_files(folder: Path) -> list[str]:
    """The files of the run that is there now, if any. Anything else in the way is refused."""
    if not folder.exists():
        return []
    if not folder.is_dir():
        raise InputError(f"'{folder}' is a file, and a run is stored as a folder. Choose another name.")
    present = contents(folder)
    own = _own_files(folder) if present else set()
    for path in present:
        if path.name not in own or not path.is_file():
            raise InputError(
                f"'{folder}' holds '{path.name}', which is not part of a run that curekit can replace, so "
                "nothing was overwritten. Move that away, or use another folder."
            )
    return [path.name for path in present]


def _own_files(folder: Path) -> set[str]:
    try:
        manifest = read_manifest(folder)
    except InputError:
        return set()
    if manifest.get("kind") == STUDY:
        raise InputError(f"'{folder}' holds a study, which is never overwritten. Choose another folder.")
    if str(manifest.get("kind")) not in SUMMARIES or not isinstance(manifest.get("tables"), dict):
        return set()
    return {MANIFEST, REPORT, *(table_file(name) for name in TABLES if name in manifest["tables"])}


def _must_stay(target: Path) -> bool:
    """Whether the folder must be refilled in place: it cannot be swapped, is in use, or has other programs' files."""
    if not target.is_dir():
        return False
    try:
        try_writing(target.parent)
    except OSError:
        return True
    shared = any(is_clutter(path) or is_temporary(path) for path in target.iterdir())
    return shared or target.samefile(os.curdir) or os.path.ismount(target)


def _folder_moves(target: Path, new: Path, old: Path) -> list[Move]:
    if not target.exists():
        return [(new, target)]
    shutil.copymode(target, new)  # a folder that was kept private stays so
    return [(target, old), (new, target)]


def _file_moves(target: Path, earlier: Sequence[str], new: Path, old: Path) -> list[Move]:
    """run.json leaves first and arrives last, so the files of two runs are never taken for one."""
    old.mkdir()
    leaving = sorted(earlier, key=lambda name: name != MANIFEST)
    arriving = sorted(contents(new), key=lambda path: path.name == MANIFEST)
    return [(target / name, old / name) for name in leaving] + [(path, target / path.name) for path in arriving]


def _undo(moves: Sequence[Move]) -> None:
    for source, destination in reversed(moves):
        if destination.exists() and not source.exists():
            patiently(destination.rename, source)


def as_path(given: object, purpose: str) -> Path:
    """Check a path and expand ~. An empty one, as from an unset shell variable, is refused."""
    text = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"{purpose} takes a path, not {given!r}.")
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path's own raises for an unknown user)
