"""`simulate`."""

import secrets
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from curekit._contract.distribution import Distribution
from curekit._limits import MAX_ROWS
from curekit._study import values
from curekit._study.follow_up import parse_follow_up
from curekit._study.truth import family_settings, parse_truth, require_follow_up


def simulate(
    model: str | Distribution | Sequence[Mapping[str, Any]],
    parameters: Mapping[str, float] | None = None,
    *,
    n: int,
    cure: float | None = None,
    follow_up: Mapping[str, Any] | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    structure: str | None = None,
    resolution: float | str | None = None,
    rounding: str | None = None,
    covariates: Mapping[str, Mapping[str, Any]] | None = None,
    coefficients: Mapping[str, float] | None = None,
    entry: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Draw a sample from a cure model.

    Args:
        model: A family's name, which may end in ":nonmixture" or ":nocure", or an instance. A list
            blends families: each entry has a "model", its "parameters", its "share", and may have a "shift" in time.
        parameters: A value for each of the family's parameters.
        n: The number of subjects.
        cure: The cure fraction, or 0 for none. Like the parameters, it holds where every covariate is 0.
        follow_up: The censoring, counted from entry: {"rate": 0.1}, {"uniform": [2, 4]}, {"fixed": 5}, or
            several of these, of which the first to come counts. It may be left out if nobody is cured.
        seed: Fixes the sample. Without it, one is drawn; either way it is kept in `.attrs["seed"]`.
        settings: The family's own settings, such as {"cuts": [1, 2]}.
        structure: "mixture", "nonmixture" or "nocure", for a model that is given as an instance.
        resolution: The step that the times are rounded to, such as "1/12".
        rounding: "down" (the default), "up" or "nearest".
        covariates: A distribution for each, such as {"arm": {"binary": 0.5}, "age": {"normal": [0, 1]}}.
        coefficients: Their effects, named as a fit reports them, such as {"cure:arm": 0.7}.
        entry: The distribution of the entry times, such as {"uniform": [0, 1]}. Outcomes are drawn given
            survival to entry.

    Returns:
        The columns `time` and `event` (1 or 0), then `entry` and the covariates if there are any.

    Raises:
        InputError: A value is missing or outside its range.
        PluginError: The family cannot be drawn from.
    """
    keys: dict[str, Any] = {"model": model, "structure": structure, "cure": cure, "parameters": parameters}
    keys |= {"covariates": covariates, "coefficients": coefficients, "entry": entry}
    own = family_settings(model, {} if settings is None else settings, "'settings'")
    truth = parse_truth(values.table(keys, "the options"), own)
    censoring = parse_follow_up({} if follow_up is None else follow_up, resolution, rounding)
    require_follow_up(truth, censoring)
    seed = secrets.randbelow(2**31) if seed is None else values.whole(seed, "'seed'", 0, values.MAX_SEED)
    drawn = truth.draw(np.random.default_rng(seed), values.whole(n, "'n'", 1, MAX_ROWS), censoring)
    entered = {} if drawn.entry is None else {"entry": drawn.entry}
    columns = {name: drawn.covariates[name] for name in covariates or () if name in drawn.covariates}
    frame = pd.DataFrame({"time": drawn.time, "event": drawn.event.astype(np.int64), **entered, **columns})
    frame.attrs["seed"] = seed
    return frame
