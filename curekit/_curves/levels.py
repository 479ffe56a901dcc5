"""The groups and the levels of covariates that a user names, as the reference of a contrast or for a plot."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from curekit._curves.projection import Projection, Versus, needed_columns
from curekit._data.transforms import level_label
from curekit._errors import InputError, suggest

MOST_VALUES = 12
"""A covariate in numbers has levels only if it takes this many values at most."""


def covariate_levels(projection: Projection, column: str) -> dict[str, Any]:
    """A covariate's values by their labels. There are none if it is a measurement."""
    if named := [level for fit in projection.fits.values() for level in fit.levels.get(column, ())]:
        return {level: level for level in named}
    numbers = np.unique(
        np.concatenate([projection.covariates(each)[column] for each in projection.samples], dtype=float)
    )
    return {level_label(value): value for value in numbers} if numbers.size <= MOST_VALUES else {}


def require_levels(projection: Projection, column: str, option: str) -> tuple[str, dict[str, Any]]:
    """The covariate as the run spells it, and its levels."""
    covariates = needed_columns(projection.entries)
    found = _match(column, covariates)
    if found is None:
        by = projection.run.summary.settings.by
        known = [*covariates, *([by] if by and option == "--versus" else [])]
        way_out = suggest(column, known) if known else "Fit again with it in --by, or in --cure or --latency."
        raise InputError(f"{option} names '{column}', which is no covariate of these models. {way_out}")
    if not (levels := covariate_levels(projection, found)):
        raise InputError(
            f"{option} needs a covariate with levels, and '{found}' takes more than {MOST_VALUES} values. Predict "
            "for chosen values with --new, or fit again with it cut into classes."
        )
    return found, levels


def reference(projection: Projection, versus: Any) -> Versus:
    """Find the reference from LEVEL, COL=LEVEL or a mapping of one column to its level."""
    if isinstance(versus, Mapping) and len(versus) == 1:
        [(column, value)] = versus.items()
        return _in_column(projection, str(column), level_label(value))
    if isinstance(versus, Iterable) and not isinstance(versus, str):
        raise InputError(f"--versus takes one group, or COL=LEVEL for one level of a covariate, not {versus!r}.")
    text, summary = level_label(versus), projection.run.summary
    by, covariates = summary.settings.by, needed_columns(projection.entries)
    if by and _match(text, [str(group.group) for group in summary.groups]):
        return _in_column(projection, by, text)
    for cut in (position for position, character in enumerate(text) if character == "="):
        if _match(text[:cut].strip(), [*covariates, by or ""]):
            return _in_column(projection, text[:cut].strip(), text[cut + 1 :].strip())
    levels = {name: covariate_levels(projection, name) for name in covariates}
    holders = [name for name in covariates if _match(text, levels[name])]
    if len(holders) == 1 and not by:
        return _in_column(projection, holders[0], text)
    if holders:
        raise InputError(
            f"--versus '{text}' is a level of '{holders[0]}'. If that is meant, write {holders[0]}={text}."
        )
    if "=" in text[1:]:
        return _in_column(projection, *(part.strip() for part in text.split("=", 1)))
    known = [str(group.group) for group in summary.groups if by]
    known += [f"{name}={level}" for name in covariates for level in levels[name]]
    if not known:
        raise InputError(
            "--versus has nothing to contrast, as the run has no groups and these models no covariate with levels. "
            "Fit again with --by COL, or with COL in --cure or --latency."
        )
    raise InputError(f"--versus '{text}' is no group or level of this run. {suggest(text, known)}")


def _in_column(projection: Projection, column: str, level: str) -> Versus:
    summary, levels = projection.run.summary, None
    if by := _match(column, [summary.settings.by or ""]):
        column, labels = by, [str(group.group) for group in summary.groups]
    else:
        column, levels = require_levels(projection, column, "--versus")
        labels = list(levels)
    if (label := _match(level, labels)) is None:
        raise InputError(f"--versus: '{column}' has no level '{level}'. {suggest(level, labels)}")
    return Versus(column, label, levels)


def _match(text: str, labels: Iterable[str]) -> str | None:
    """Another spelling, such as 2.0 or TRUE, is accepted if it can mean only one label."""

    def loose(label: str) -> Any:
        try:
            return float(label)
        except ValueError:
            return label.casefold()

    known = list(labels)
    alike = [text] if text in known else [label for label in known if loose(label) == loose(text)]
    return alike[0] if len(alike) == 1 else None


def levels_in(projection: Projection, group: str | None, column: str, levels: Mapping[str, Any]) -> dict[str, Any]:
    """The levels that some subject of the group has."""
    present = set(map(level_label, projection.covariates(group)[column].unique()))
    return {label: value for label, value in levels.items() if label in present}
