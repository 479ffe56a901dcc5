"""Files that appear whole or not at all, in folders that other programs use too."""

import json
import os
import platform
import secrets
import shutil
import time
import tomllib
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from curekit._errors import InputError
from curekit._results.document import plain

_PREFIX, _SUFFIX, _LOCK = ".curekit-", ".tmp", ".lock"
_LONGEST_WRITING = 3600  # seconds
_MOST_TOML_BYTES = 10_000_000
# What systems, file managers and viewers put in a folder unasked, in lower case.
_CLUTTER = (
    *(".ds_store", "._*", ".localized", "icon\r", ".fseventsd", ".spotlight-v100", ".trash*", ".temporaryitems"),
    *("thumbs.db", "ehthumbs.db", "desktop.ini", "$recycle.bin", "system volume information", "~$*"),
    *(".directory", "lost+found", ".nfs????????*", ".fuse_hidden*", ".~lock.*#", "@eadir", ".ipynb_checkpoints"),
)


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary name to write to. The file takes the name `path` only if the block ends well."""
    target = Path(path)
    try:
        with temporary_in(target.parent) as temporary:
            try:
                yield temporary
                with patiently(temporary.open, "rb+") as written:
                    os.fsync(written.fileno())
                patiently(temporary.replace, target)
            finally:
                with suppress(OSError):
                    remove(temporary)
    except OSError as error:
        raise unwritable(target, error) from error


@contextmanager
def temporary_in(folder: Path) -> Iterator[Path]:
    """An unused name, which `abandoned` passes over until the block ends or the process dies.

    The leading dot hides it from whatever reads the folder as one Parquet table.
    """
    path = folder / f"{_PREFIX}{secrets.token_hex(6)}-{_machine()}{_SUFFIX}"
    path.with_suffix(_LOCK).touch()  # filelock would make a missing folder
    with _locked(path):
        yield path


def abandoned(folder: Path) -> Iterator[Path]:
    """The temporary files and folders of processes that were killed. Each is locked while it is in hand."""
    for path in sorted({each.with_suffix(_SUFFIX) for each in folder.glob(f"{_PREFIX}*") if is_temporary(each)}):
        try:
            lock, made = path.with_suffix(_LOCK), exists(path)
            unused = not exists(lock) or time.time() - (path if made else lock).stat().st_mtime > _LONGEST_WRITING
        except OSError:
            continue
        # Some cluster file systems keep each machine's locks apart, and a lock's file is made just before it is taken.
        if unused or (made and path.stem.endswith(_machine())):
            with _locked(path) as held:
                if held:
                    yield path


@contextmanager
def _locked(path: Path) -> Iterator[bool]:
    """Try to lock a temporary name, and give whether that worked. The lock ends with its process."""
    from filelock import FileLock

    lock = FileLock(path.with_suffix(_LOCK), timeout=0)
    with suppress(OSError, NotImplementedError):
        lock.acquire()
    held = lock.is_locked
    try:
        yield held
    finally:
        lock.release()
        with suppress(OSError):
            if held or not exists(path):
                remove(path.with_suffix(_LOCK))


def _machine() -> str:
    return f"{zlib.crc32(ascii(platform.node()).encode()):08x}"


def try_writing(folder: Path) -> None:
    """Raise OSError if the folder takes no new entry.

    On Windows os.access ignores access lists, and tempfile, which trusts it, tries two billion names.
    """
    with temporary_in(folder) as trial:
        trial.mkdir()
        remove(trial)


def exists(path: Path) -> bool:
    """Whether the path exists. Unlike Path's own method since Python 3.14, it raises OSError if it cannot look."""
    with suppress(FileNotFoundError, NotADirectoryError):
        path.stat()
        return True
    return False


def patiently(operation: Callable[..., Any], *arguments: Any) -> Any:
    """Retry a file operation. Windows cannot move or delete an open file, and scanners open each new one."""
    from tenacity import Retrying, retry_if_exception_type, stop_after_attempt, wait_exponential

    pauses, refused = wait_exponential(0.015), retry_if_exception_type(PermissionError)  # two seconds in all
    return Retrying(stop=stop_after_attempt(8), wait=pauses, retry=refused, reraise=True)(operation, *arguments)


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


def is_temporary(path: Path) -> bool:
    return path.name.startswith(_PREFIX) and path.name.endswith((_SUFFIX, _LOCK))


def is_clutter(path: Path) -> bool:
    return any(fnmatchcase(path.name.lower(), pattern) for pattern in _CLUTTER)


def contents(folder: Path) -> list[Path]:
    """The entries of a folder, without temporary files and what file managers leave there."""
    return sorted(path for path in folder.iterdir() if not is_temporary(path) and not is_clutter(path))


def read_toml(path: Path, what: str) -> dict[str, Any]:
    """The keys of a file that a user wrote. `what` is its kind, such as "config file"."""
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_TOML_BYTES + 1)
        if len(content) > _MOST_TOML_BYTES:
            raise InputError(f"'{path}' is larger than the limit of 10 MB for a {what}.")
        return tomllib.loads(content.decode("utf-8-sig"))
    except OSError as error:
        raise InputError(f"The {what} '{path}' cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"The {what} '{path}' is not valid TOML, which is UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"The {what} '{path}' is not valid TOML: {error}.") from None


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


def write_parquet(path: str | os.PathLike[str], table: Any, metadata: Mapping[bytes, bytes] | None = None) -> None:
    """Write an Arrow table, or a DataFrame without its index."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    if not isinstance(table, pa.Table):
        table = pa.Table.from_pandas(table, preserve_index=False)
    if metadata:
        table = table.replace_schema_metadata({**(table.schema.metadata or {}), **metadata})
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        pq.write_table(table, file)
