"""`curekit simulate`."""

import os
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from curekit._errors import InputError

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".parquet": None}
_ROWS_AT_ONCE = 50_000

_Table = list[str] | None


def _option(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


def _pairs(name: str, text: str) -> Any:
    return _option(name, "KEY=VALUE", text)


def simulate(
    model: Annotated[
        str,
        typer.Argument(
            metavar="MODEL",
            help="FAMILY, FAMILY:nonmixture or FAMILY:nocure, or a list of components as in a study file.",
            show_default=False,
        ),
    ],
    n: Annotated[int, _option("--n", "N", "The number of subjects.")],
    parameters: Annotated[_Table, _pairs("--parameters", "The family's, such as k=2.6,lam=1.4.")] = None,
    cure: Annotated[float | None, _option("--cure", "SHARE", "The cure fraction, or 0 for none.")] = None,
    follow_up: Annotated[
        _Table, _pairs("--follow-up", 'The censoring: rate=0.1, "uniform=[2,4]", fixed=5, or several.')
    ] = None,
    settings: Annotated[_Table, _pairs("--settings", 'The family\'s own, such as "cuts=[1,2]".')] = None,
    covariates: Annotated[_Table, _pairs("--covariates", 'Such as "arm={binary=0.5},age={normal=[0,1]}".')] = None,
    coefficients: Annotated[_Table, _pairs("--coefficients", "Such as cure:arm=0.7,latency:age=0.3.")] = None,
    entry: Annotated[_Table, _pairs("--entry", 'The entry times, such as "uniform=[0,1]".')] = None,
    resolution: Annotated[
        str | None, _option("--resolution", "STEP", "Round the times to a step, such as 1/12.")
    ] = None,
    rounding: Annotated[str | None, _option("--rounding", "WAY", "down (the default), up or nearest.")] = None,
    seed: Annotated[
        int | None, _option("--seed", "N", "Fixes the sample. Without it, one is drawn and printed.")
    ] = None,
    out: Annotated[
        str | None,
        _option("--out", "FILE", "A .csv, .tsv or .parquet file. Default: CSV on standard output."),
    ] = None,
    force: Annotated[bool, _option("--force", None, "Replace the file if it exists.")] = False,
) -> None:
    """Draw a sample from a cure model, as a data file."""
    from curekit._api.simulate import simulate as draw
    from curekit._cli.output import print_text, tell

    target = None if out is None else _target(out, force=force)
    frame = draw(
        _value(model) if model.startswith("[") else model,
        _table(parameters, "--parameters") or {},
        n=n,
        cure=cure,
        follow_up=_table(follow_up, "--follow-up"),
        seed=seed,
        settings=_table(settings, "--settings"),
        resolution=resolution,
        rounding=rounding,
        covariates=_table(covariates, "--covariates"),
        coefficients=_table(coefficients, "--coefficients"),
        entry=_table(entry, "--entry"),
    )
    if seed is None:
        tell(f"Drew the seed {frame.attrs['seed']}. Repeat this sample with --seed {frame.attrs['seed']}.")
    if target is not None:
        _write(frame, target)
        tell(f"Wrote {n:,} subjects with {frame['event'].sum():,} events to '{target}'.")
        return
    for first in range(0, n, _ROWS_AT_ONCE):
        rows = frame[first : first + _ROWS_AT_ONCE]
        print_text(rows.to_csv(index=False, header=not first, lineterminator="\n").removesuffix("\n"))


def _target(out: str, *, force: bool) -> Path:
    from curekit._storage.paths import as_path

    path = as_path(out, "--out")
    if path.suffix.lower() not in _SEPARATORS:
        raise InputError(f"--out must end in one of {', '.join(_SEPARATORS)}, and '{out}' does not.")
    if os.path.lexists(path) and not force:
        raise InputError(f"'{out}' exists, and is left as it is. Choose another name, or add --force.")
    return path


def _write(frame: Any, path: Path) -> None:
    from curekit._files import write_csv, write_parquet

    separator = _SEPARATORS[path.suffix.lower()]
    if separator is None:
        write_parquet(path, frame)
    else:
        write_csv(path, frame.to_csv(index=False, sep=separator, lineterminator="\n"))


def _table(texts: _Table, option: str) -> dict[str, Any] | None:
    """KEY=VALUE pairs, between commas or in a repeated option. A value is written as in TOML."""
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
    """At the commas that no bracket encloses."""
    depth = start = 0
    for position, character in enumerate(text):
        depth += (character in "[{") - (character in "]}")
        if character == "," and not depth:
            yield text[start:position]
            start = position + 1
    yield text[start:]


def _value(text: str) -> Any:
    """What is neither TOML nor a number, such as 1/12, stays text, for whoever takes it to judge."""
    with suppress(tomllib.TOMLDecodeError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    with suppress(ValueError):
        return float(text)
    return text
