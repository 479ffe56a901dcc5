"""`curekit simulate`."""

import os
import shlex
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from curekit._cli.output import print_text, tell
from curekit._errors import InputError
from curekit._options import PAIRS
from curekit._options.simulation import SIMULATE

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".parquet": None}
_ROWS_AT_ONCE = 50_000


def simulate(model: str, out: str | None, life_table_out: str | None, force: bool | None, **flags: Any) -> None:
    """Draw a sample from a cure model, as a data file."""
    from curekit._api.simulate import simulate as draw

    target = None if out is None else _target(out, "--out", flags["life_table"], force=force)
    table_target = None if life_table_out is None else _target(life_table_out, "--life-table-out", None, force=force)
    if (source := flags["life_table"]) and "=" in source and not os.path.lexists(source):
        flags["life_table"] = _table([source.removeprefix("{")[:-1] if source[0] == "{" else source], "--life-table")
    if table_target and not isinstance(flags["life_table"], dict):
        raise InputError("--life-table-out writes a made-up table. Give one, as in --life-table rate=3e-5,slope=0.095.")
    if table_target and target and table_target.resolve() == target.resolve():
        raise InputError("--out and --life-table-out name the same file. Give each its own.")
    flags |= {option.name: _table(flags[option.name], option.flag) for option in SIMULATE if option.syntax is PAIRS}
    frame = draw(_value(model) if model.startswith("[") else model, **flags)
    if flags["seed"] is None:
        tell(f"Drew the seed {frame.attrs['seed']}. Repeat this sample with --seed {frame.attrs['seed']}.")
    options = frame.attrs.pop("options")
    if table_target and "life_table" in options:
        _write(type(frame)(options["life_table"]), table_target)
        options["life_table"] = life_table_out
    elif isinstance(options.get("life_table"), dict):
        tell("To get the made-up life table as a FILE, add --life-table-out.")
        options["life_table"] = "FILE"
    if options.keys() - {"entry", "resolution", "rounding"}:
        tell(f"Analyse it with: {_flags(options)}")
    if target is not None:
        _write(frame, target)
        tell(f"Wrote {len(frame):,} subjects with {frame['event'].sum():,} events to '{target}'.")
        return
    for first in range(0, len(frame), _ROWS_AT_ONCE):
        rows = frame[first : first + _ROWS_AT_ONCE]
        print_text(rows.to_csv(index=False, header=not first, lineterminator="\n").removesuffix("\n"))


def _flags(options: dict[str, Any]) -> str:
    words = []
    for name, value in options.items():
        texts = list(map(str, value if isinstance(value, list) else [value]))
        flag = f"--{name.replace('_', '-')}"
        # A cause whose label holds a comma needs a flag of its own.
        for text in texts if any("," in text for text in texts) else [",".join(texts)]:
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return shlex.join(words)


def _target(out: str, flag: str, life_table: str | None, *, force: bool | None) -> Path:
    from curekit._storage.folder import as_path
    from curekit._storage.outputs import require_free

    path = as_path(out, flag)
    if path.suffix.lower() not in _SEPARATORS:
        raise InputError(f"{flag} must end in one of {', '.join(_SEPARATORS)}, and '{out}' does not.")
    require_free(path, force=force, inputs=[life_table])
    return path


def _write(frame: Any, path: Path) -> None:
    from curekit._files import write_csv, write_parquet

    separator = _SEPARATORS[path.suffix.lower()]
    if separator is None:
        write_parquet(path, frame)
    else:
        write_csv(path, frame.to_csv(index=False, sep=separator, lineterminator="\n"))


def _table(texts: list[str] | None, option: str) -> dict[str, Any] | None:
    """Read KEY=VALUE pairs, between commas or in a repeated option. A value is written as in TOML."""
    table: dict[str, Any] = {}
    for pair in (pair for text in texts or () for pair in _split(text)):
        key, sign, value = (piece.strip() for piece in pair.partition("="))
        if not sign or not key:
            raise InputError(
                f"{option} takes KEY=VALUE pairs, and '{pair}' is not one. A list goes in brackets, as in "
                '"uniform=[2,4]".'
            )
        if key in table:
            raise InputError(f"{option} gives '{key}' twice. Keep one.")
        table[key] = _value(value)
    return table or None


def _split(text: str) -> Iterator[str]:
    """Split the text at the commas that no bracket encloses."""
    depth = start = 0
    for position, character in enumerate(text):
        depth += (character in "[{") - (character in "]}")
        if character == "," and not depth:
            yield text[start:position]
            start = position + 1
    yield text[start:]


def _value(text: str) -> Any:
    """Read a value as TOML or as a number. Anything else, such as 1/12, stays text and is checked later."""
    with suppress(tomllib.TOMLDecodeError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    with suppress(ValueError):
        return float(text)
    return text
