"""Files that appear whole or not at all."""

import json
import math
import os
import secrets
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from curekit._errors import InputError

_PREFIX, _SUFFIX = ".curekit-", ".tmp"


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary name to write to. The file takes the name `path` only if the block ends well."""
    target = Path(path)
    # The leading dot hides it from whatever reads the folder as one Parquet table.
    temporary = target.with_name(f"{_PREFIX}{secrets.token_hex(6)}{_SUFFIX}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise unwritable(target, error) from error
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"'{path}' cannot be written: {error.strerror or error}. Check the place, its permissions and its "
        "free space, or choose another."
    )


def is_leftover(path: Path) -> bool:
    """Whether this is the temporary file of a process that was killed while it wrote."""
    return path.name.startswith(_PREFIX) and path.name.endswith(_SUFFIX)


def plain(value: Any, otherwise: Callable[[Any], Any] = lambda value: value) -> Any:
    """`value` in JSON's types, with None for NaN and the infinities. `otherwise` gets what has no such type."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item, otherwise) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, otherwise) for item in value]
    if hasattr(value, "tolist") and type(listed := value.tolist()) is not type(value):
        return plain(listed, otherwise)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if isinstance(value, str | int) else otherwise(value)


def to_json(value: Any) -> str:
    """Strict JSON, in ASCII so that every terminal and reader takes it."""
    return json.dumps(plain(value), indent=2, allow_nan=False)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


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
