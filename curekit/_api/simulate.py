"""`simulate`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from curekit._analysis.settings import seed_or_new
from curekit._contract.distribution import Distribution
from curekit._contract.parameter import Transform
from curekit._contract.structure import Structure
from curekit._options import documented
from curekit._options.analysis import SEED
from curekit._options.simulation import SIMULATE, SIZE
from curekit._study.drawing import Scenario
from curekit._study.follow_up import parse_follow_up
from curekit._study.truth import TRUTH_KEYS, parse_truth


@documented(SIMULATE)
def simulate(
    model: str | Distribution | Sequence[Mapping[str, Any]] | Sequence[str | Distribution],
    parameters: Mapping[str, float] | None = None,
    *,
    n: int,
    cure: float | None = None,
    link: str | Transform | None = None,
    causes: str | Sequence[str | int] | None = None,
    follow_up: Mapping[str, Any] | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    structure: str | Structure | None = None,
    resolution: float | str | None = None,
    rounding: str | None = None,
    covariates: Mapping[str, Mapping[str, Any]] | None = None,
    coefficients: Mapping[str, float] | None = None,
    entry: Mapping[str, Any] | None = None,
    life_table: str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any] | None = None,
    table_sheet: str | int | None = None,
    table_columns: str | Mapping[str, Any] | None = None,
    unit: str | None = None,
    sampling: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Draw a sample from a cure model.

    Args:

    Returns:
        The columns `time` and `event` (1 or 0), then `cause`, `entry`, `weight` and the covariates if there are any.
        With visits, `lower` and `upper` replace `time`. `.attrs["options"]` holds the keywords that tell `fit` and
        `compare` how the data were observed.

    Raises:
        InputError: A value is missing or outside its range.
        PluginError: The family cannot be drawn from.
    """
    keys = {key: value for key, value in locals().items() if key in TRUTH_KEYS and value is not None}
    truth = parse_truth(keys, {} if settings is None else settings, "'settings'")
    scenario = Scenario(truth, parse_follow_up({} if follow_up is None else follow_up, resolution, rounding))
    seed = seed_or_new(SEED.settle(seed, "'seed'"))
    drawn = scenario.draw(np.random.default_rng(seed), SIZE.settle(n, "'n'"))
    frame = scenario.as_frame(drawn, [name for name in covariates or () if name in drawn.covariates])
    frame.attrs |= {"seed": seed, "options": scenario.fit_options(drawn)}
    return frame
