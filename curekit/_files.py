"""Files that appear whole or not at all, in folders that other programs use too."""

import json
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from curekit._errors import InputError
from curekit._results.document import plain

_PREFIX, _SUFFIX = ".curekit-", ".tmp"
# What systems, file managers and viewers put in a folder unasked, in lower case.
_CLUTTER = (
    *(".ds_store", "._*", ".localized", "icon\r", ".fseventsd", ".spotlight-v100", ".trash*", ".temporaryitems"),
    *("thumbs.db", "ehthumbs.db", "desktop.ini", "$recycle.bin", "system volume information", "~$*"),
    *(".directory", "lost+found", ".nfs????????*", ".fuse_hidden*", ".~lock.*#", "@eadir", ".ipynb_checkpoints"),
)
_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary name to write to. The file takes the name `path` only if the block ends well."""
    target = Path(path)
    temporary = temporary_in(target.parent)
    try:
        yield temporary
        with patiently(temporary.open, "rb+") as written:
            os.fsync(written.fileno())
        patiently(temporary.replace, target)
    except OSError as error:
        raise unwritable(target, error) from error
    finally:
        with suppress(OSError):
            remove(temporary)


def temporary_in(folder: Path) -> Path:
    """The leading dot hides it from whatever reads the folder as one Parquet table."""
    return folder / f"{_PREFIX}{secrets.token_hex(6)}{_SUFFIX}"


def try_writing(folder: Path) -> None:
    """Raise OSError if the folder takes no new entry.

    On Windows os.access ignores access lists, and tempfile, which trusts it, tries two billion names.
    """
    trial = temporary_in(folder)
    trial.mkdir()
    remove(trial)


def exists(path: Path) -> bool:
    """Raises OSError where it cannot look. Since Python 3.14, Path's own says no."""
    with suppress(FileNotFoundError, NotADirectoryError):
        path.stat()
        return True
    return False


def patiently(operation: Callable[..., Any], *arguments: Any) -> Any:
    """Windows refuses to move or delete a file that is open, and scanners and sync clients open each new one."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return operation(*arguments)
        time.sleep(pause)
    return operation(*arguments)


def remove(path: Path) -> None:
    """Delete a file or a whole folder, if it is there."""
    with suppress(FileNotFoundError):
        patiently(shutil.rmtree if path.is_dir() else Path.unlink, path)


def unwritable(path: Path, error: OSError) -> InputError:
    held = " Close any program that has it open." if isinstance(error, PermissionError) else ""
    return InputError(
        f"'{path}' cannot be written: {error.strerror or error}.{held} Check the place, its permissions and its "
        "free space, or choose another."
    )


def is_leftover(path: Path) -> bool:
    """Whether this is the temporary file of a process that was killed while it wrote."""
    return path.name.startswith(_PREFIX) and path.name.endswith(_SUFFIX)


def is_clutter(path: Path) -> bool:
    return any(fnmatchcase(path.name.lower(), pattern) for pattern in _CLUTTER)


def contents(folder: Path) -> list[Path]:
    """What someone meant to put in a folder."""
    return sorted(path for path in folder.iterdir() if not is_leftover(path) and not is_clutter(path))


def to_json(value: Any) -> str:
    """Strict JSON, in ASCII so that every terminal and reader takes it."""
    return json.dumps(plain(value), indent=2, allow_nan=False)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def write_csv(path: str | os.PathLike[str], text: str) -> None:
    """Excel reads UTF-8 only after a byte-order mark. ASCII needs none, and some other readers trip over one."""
    write_text(path, text if text.isascii() else f"\N{BYTE ORDER MARK}{text}")


def write_json(path: str | os.PathLike[str], value: Any) -> None:
    write_text(path, to_json(value) + "\n")


def write_parquet(path: str | os.PathLike[str], table: Any) -> None:
    """Write a DataFrame (without its index), an Arrow table or a mapping of columns."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    if isinstance(table, Mapping):
        table = pa.table(dict(table))
    elif not isinstance(table, pa.Table):
        table = pa.Table.from_pandas(table, preserve_index=False)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        pq.write_table(table, file)
