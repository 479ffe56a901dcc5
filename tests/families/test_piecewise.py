import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import curekit
from curekit_families.piecewise import Piecewise


@pytest.mark.parametrize(
    ("given", "cuts"),
    [
        ([3, 1.5], [1.5, 3.0]),
        (2, [2.0]),
        (np.float32(2), [2.0]),
        (np.array(2.0), [2.0]),
        (np.array([4, 2]), [2.0, 4.0]),
        (pd.Series([4, 2]), [2.0, 4.0]),
        (range(1, 4), [1.0, 2.0, 3.0]),
        ([], []),
    ],
)
def test_accepted_cuts(given, cuts):
    family = Piecewise(given)
    assert json.dumps(family.settings) == json.dumps({"cuts": cuts})
    names = tuple(f"h{piece}" for piece in range(1, len(cuts) + 2))
    assert tuple(parameter.name for parameter in family.parameters) == family.covariate_parameters == names
    assert family.choose_settings(np.array([1.0, 2.0, 3.0])) == {}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        *((cuts, "positive, finite") for cuts in (0, [1, -2], [np.inf], [1, np.nan])),
        *((cuts, "not a number") for cuts in ("12", ["1"], True, [None], [[1, 2]], {1: 2}, 1j)),
        ([2, 1, 2.0], "2 twice"),
    ],
)
def test_refused_cuts(given, message):
    with pytest.raises(curekit.InputError, match=message):
        Piecewise(given)


@pytest.mark.parametrize(
    ("times", "cuts"),
    [
        ([8, 1, 2, 3, 4, 5, 6], [3, 5]),
        ([1, 4, 7], [3, 5]),
        ([1, 2, 2, 2, 2, 2, 9], [2]),
        ([1, 2, 3, 4, 9, 9, 9], [3]),
        ([0.1, 0.3, 0.1 + 0.2, 1], [0.3]),
        ([5, 5, 5], []),
        ([5], []),
    ],
)
def test_default_cuts(times, cuts):
    assert Piecewise().choose_settings(np.array(times, dtype=float)) == {"cuts": cuts}


def test_default_cuts_are_tertiles_and_fall_exactly_on_event_times():
    for count in range(2, 200):
        times = np.sort(np.random.default_rng(count).exponential(size=count))
        cuts = Piecewise().choose_settings(times)["cuts"]
        assert_allclose(cuts, np.quantile(times, [1 / 3, 2 / 3]), rtol=1e-13)
        assert np.isin(cuts, times).all() == (count % 3 == 1)


def test_evaluating_without_cuts_says_how_to_give_them():
    family = Piecewise()
    assert family.settings == {"cuts": None}
    assert [parameter.name for parameter in family.parameters] == ["h1", "h2", "h3"]
    with pytest.raises(curekit.InputError, match=r"cuts=\[1, 2\]"):
        family.log_survival(np.ones(2), h1=1.0, h2=1.0, h3=1.0)


@pytest.mark.parametrize("factor", [1.0, 1 / 365.25, 1e6 / 7])
def test_an_event_on_a_cut_belongs_to_the_earlier_piece_in_any_unit(factor):
    family = Piecewise([0.3, 1.7])
    family = family.with_settings(**family.rescale_settings(factor))
    t, hazards = np.array([0.3, 0.31, 1.7, 1.71]) * factor, {"h1": 1e-6, "h2": 2e-6, "h3": 3e-6}
    hazard = np.exp(family.log_density(t, **hazards) - family.log_survival(t, **hazards))
    assert_allclose(hazard, [1e-6, 2e-6, 2e-6, 3e-6])


def test_no_cuts_is_the_exponential():
    assert_allclose(Piecewise([]).log_density(np.array([0.5, 3.0]), h1=2.0), np.log(2) - np.array([1, 6]))


@pytest.mark.parametrize(
    ("hazards", "times"),
    [((0, 1, 1), [0, 1.5, 2.5]), ((1, 0, 1), [0, 0.5, 2.5]), ((1, 0, 0), [0, 0.5, np.inf])],
)
def test_quantiles_skip_a_piece_without_hazard(hazards, times):
    probability = -np.expm1(-np.array([0, 0.5, 1.5]))
    found = Piecewise([1, 2]).quantile(probability, **dict(zip(("h1", "h2", "h3"), hazards, strict=True)))
    assert_allclose(found, times)


def test_nothing_happens_in_a_piece_without_hazard():
    family, hazards = Piecewise([1, 2]), {"h1": 1.0, "h2": 0.0, "h3": 1.0}
    draws = family.sample(np.random.default_rng(1), (20_000,), **hazards)
    assert not np.any((draws > 1) & (draws <= 2))
    assert np.mean(draws > 2) == pytest.approx(np.exp(-1), abs=0.01)
    assert_array_equal(family.log_density(np.array([1.0, 1.5, 3.0]), **hazards), [-1, -np.inf, -2])
