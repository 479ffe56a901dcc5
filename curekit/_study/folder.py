"""A study's folder, which holds one study only and is locked while that runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from curekit._errors import InputError
from curekit._files import contents, try_writing, unwritable
from curekit._storage.manifest import MANIFEST, STUDY, read_manifest

FORMAT_VERSION = 2
"""In format 1, every stored row was in use and had the labels of its setting."""
LOCK = ".lock"

Record = dict[str, Any]
"""The contents of a study's run.json."""


def read_record(folder: Path) -> Record:
    record = read_manifest(folder)
    if record.get("kind") != STUDY:
        raise InputError(f"'{folder}' holds something other than a study. Choose another folder.")
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"'{folder}' is stored in format {record['format_version']}, and this curekit reads format "
            f"{FORMAT_VERSION}. Upgrade curekit."
        )
    return record


@contextmanager
def claim(folder: Path) -> Iterator[Record | None]:
    """Lock a folder that is new, empty or a study's, and give its record if it has one.

    The lock is the operating system's, so it ends with its process, however that ends.
    """
    from filelock import FileLock, Timeout

    lock = FileLock(folder / LOCK, timeout=0)
    try:
        _stored_record(folder)  # before the lock's file is put among someone's own
        folder.mkdir(parents=True, exist_ok=True)
        try_writing(folder)  # on Windows, filelock may take a denial for another process's lock
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another process is running the study in '{folder}'. Wait for it or stop it; `curekit show` "
            "reads the runs that it has finished. If there is no such process, this file system has no locks of its "
            f"own: delete '{folder / LOCK}'."
        ) from None
    except OSError as error:
        raise unwritable(folder, error) from error
    try:
        yield _stored_record(folder)
    finally:
        lock.release()


def _stored_record(folder: Path) -> Record | None:
    if not folder.exists():
        return None
    if not folder.is_dir():
        raise InputError(f"'{folder}' is a file, and a study needs a folder. Choose another --out.")
    names = [path.name for path in contents(folder) if path.name != LOCK]
    if MANIFEST in names:
        return read_record(folder)
    if names:
        raise InputError(
            f"'{folder}' holds files that are not a study's, such as '{names[0]}', and is left as it is. "
            "Choose a new or an empty folder."
        )
    return None
