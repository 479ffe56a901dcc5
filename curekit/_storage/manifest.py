"""Reading the files of a stored run or study, of which run.json says what the folder holds."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from curekit._errors import InputError
from curekit._files import exists
from curekit._results.document import Malformed

FORMAT_VERSION = 3
MANIFEST, REPORT, RUNS = "run.json", "report.html", "runs.parquet"
STUDY = "study"

TABLES = (
    "data",
    "rows",
    "kaplan_meier",
    "curves",
    "differences",
    "hazard",
    "observed",
    "replicates",
    "net_survival",
    "life_table",
    "incidence",
    "incidence_curves",
    "backtest",
)
"""File names are made from these alone, never from anything that run.json says."""


def table_file(name: str) -> str:
    return f"{name}.parquet"


def read_manifest(folder: Path) -> dict[str, Any]:
    """The contents of a run.json of any kind, in a format that this version reads."""
    try:
        if not folder.is_dir():
            what = "is a file" if exists(folder) else "does not exist"
            raise InputError(f"'{folder}' {what}. Give the folder that --out or save() wrote.")
        if not exists(folder / MANIFEST) or not (folder / MANIFEST).is_file():
            raise InputError(f"'{folder}' holds no {MANIFEST}. Give the folder that --out or save() wrote.")
        manifest = json.loads((folder / MANIFEST).read_bytes(), parse_constant=_refuse_constant)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"'{folder}' cannot be read: {error.strerror}. Check its permissions.") from None
    except (ValueError, RecursionError) as error:
        raise damaged(folder, f"{MANIFEST} is not valid JSON ({error})") from None
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    if type(version) is not int or version < 1:
        raise damaged(folder, f"{MANIFEST} has no valid format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"'{folder}' is stored in format {version}, which is newer than the format {FORMAT_VERSION} that "
            "this version of curekit reads. Upgrade curekit."
        )
    return manifest


@contextmanager
def blaming_manifest(folder: Path) -> Iterator[None]:
    """Report run.json as damaged if it lacks what the block looks up in it."""
    try:
        yield
    except InputError:
        raise
    except Malformed as fault:
        raise damaged(folder, f"in {MANIFEST}, {fault}") from None
    except KeyError as error:
        raise damaged(folder, f"in {MANIFEST}, {error.args[0]} is missing") from error
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        raise damaged(folder, f"in {MANIFEST}, a value has the wrong type ({error})") from error


@contextmanager
def opened_table(path: Path) -> Iterator[Any]:
    """Open a Parquet file, and report it as damaged if the block cannot read it."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with path.open("rb") as file:
            yield pq.ParquetFile(file, pre_buffer=False)
    except FileNotFoundError:
        raise
    except (OSError, ValueError, pa.ArrowException) as error:
        raise damaged(path.parent, f"{path.name} cannot be read ({str(error).strip().rstrip('.')})") from None


def damaged(folder: Path, fault: str) -> InputError:
    return InputError(
        f"The run in '{folder}' is damaged: {fault}. Restore it from a copy, or run the analysis again in a new folder."
    )


def _refuse_constant(name: str) -> None:
    raise ValueError(f"it holds {name}")
