"""`simulate`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from curekit import _values as values
from curekit._analysis.settings import seed_or_new
from curekit._contract.distribution import Distribution
from curekit._options import documented
from curekit._options.analysis import SEED
from curekit._options.simulation import SIMULATE, SIZE
from curekit._study.follow_up import parse_follow_up
from curekit._study.truth import family_settings, parse_truth, require_follow_up


@documented(SIMULATE)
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
    seed = seed_or_new(SEED.settle(seed, "'seed'"))
    drawn = truth.draw(np.random.default_rng(seed), SIZE.settle(n, "'n'"), censoring)
    columns = {name: drawn.covariates[name] for name in covariates or () if name in drawn.covariates}
    frame = pd.DataFrame({"time": drawn.time, "event": drawn.event.astype(np.int64), **drawn.columns, **columns})
    frame.attrs["seed"] = seed
    return frame
