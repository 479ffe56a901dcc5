"""A study's folder: its record, its lock, and the rule that it holds one study only."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from curekit._errors import InputError
from curekit._files import contents, try_writing, unwritable

FORMAT_VERSION = 1
RECORD, LOCK = "run.json", ".lock"

Record = dict[str, Any]


def read_record(folder: Path) -> Record:
    path = folder / RECORD
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"'{folder}' holds no study, since its {RECORD} cannot be read: {error}") from error
    if not isinstance(record, dict) or record.get("kind") != "study":
        raise InputError(f"'{folder}' holds something other than a study. Choose another folder.")
    if record.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"'{folder}' is stored in format {record.get('format_version')!r}, and this curekit reads format "
            f"{FORMAT_VERSION}. Upgrade curekit."
        )
    return record


@contextmanager
def malformed(folder: Path) -> Iterator[None]:
    """Blame the record if it lacks what is looked up in it."""
    try:
        yield
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"'{folder / RECORD}' is damaged ({type(error).__name__}: {error}). Restore it from a copy."
        ) from error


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
    if RECORD in names:
        return read_record(folder)
    if names:
        raise InputError(
            f"'{folder}' holds files that are not a study's, such as '{names[0]}', and is left as it is. "
            "Choose a new or an empty folder."
        )
    return None


def require_same(folder: Path, stored: Record, wanted: Record) -> None:
    """Refuse to mix runs of different studies. The number of runs and the order of things may change."""
    with malformed(folder):
        found = list(dict.fromkeys(_differences(_fixed(stored), _fixed(wanted), ())))
    if found:
        more = f"; and {len(found) - 3} more" if len(found) > 3 else ""
        raise InputError(
            f"'{folder}' holds a study with other settings: {'; '.join(found[:3])}{more}. Restore them to "
            "resume it, or choose another --out."
        )


def _fixed(record: Record) -> dict[str, Any]:
    settings, versions = record["settings"], record["versions"]
    return {
        "seed": record["seed"],
        **{key: settings[key] for key in ("replicates", "alpha", "keep_replicates")},
        "censoring": sorted(settings["censoring"]),
        # The first of them fills the replicates' column j.
        "statistics": settings["statistics"] if settings["keep_replicates"] else sorted(settings["statistics"]),
        **{
            f"the setting '{each['truth']}' with n = {each['n']} and follow_up '{each['follow_up_label']}'": {
                **each["data"],
                "models": each["models"],
                "nulls": sorted(each["nulls"]),
            }
            for each in settings["grid"]
        },
        # Whether another version of curekit and its own plugins may go on is found by repeating stored runs.
        **{
            f"the version of the {each['kind']} '{each['name']}'": None
            if each["package"] == "curekit"
            else each["version"]
            for each in versions["plugins"]
        },
    }


def _differences(stored: Mapping[str, Any], wanted: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    for key in {**stored, **wanted}:
        first, *rest = here = (*path, key)
        name = f"{'.'.join(rest)} in {first}" if rest else first
        if key not in stored or key not in wanted:
            # A plugin comes or goes with a model or a statistic, and that difference is the one to name.
            if not key.startswith("the version of"):
                yield f"{name} is {'new' if key in wanted else 'now missing'}"
        elif isinstance(stored[key], Mapping) and isinstance(wanted[key], Mapping):
            yield from _differences(stored[key], wanted[key], here)
        elif stored[key] != wanted[key]:
            yield f"{name} was {json.dumps(stored[key])} and is now {json.dumps(wanted[key])}"
