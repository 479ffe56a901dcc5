"""The non-parametric estimates, against their definitions."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import curekit
from curekit._data.sample import make_sample
from tests.kinds.cases import RELATIVE, cohort, other_cumulative, other_hazard

SAMPLING = {"weight_kind": "sampling"}


def at(curve, times):
    return np.append(curve.survival, 0)[np.searchsorted(np.append(curve.time, np.inf), times, side="right") - 1]


def turnbull(lower, upper, **columns):
    event = np.isfinite(upper)
    return make_sample(np.where(event, upper, lower), event, {"lower": lower, **columns}, None, SAMPLING).curve


def test_for_one_inspection_each_turnbull_is_the_isotonic_regression():
    frame = cohort(300, visits=lambda rng, n: rng.uniform(0, 4, (n, 1)))
    found = np.isfinite(frame["upper"].to_numpy())
    inspected = np.where(found, frame["upper"], frame["lower"])
    order = np.argsort(inspected)
    curve = turnbull(frame["lower"].to_numpy(), frame["upper"].to_numpy())
    assert_allclose(1 - at(curve, inspected[order]), optimize.isotonic_regression(found[order]).x, atol=1e-5)


ROW = st.tuples(st.integers(0, 6), st.sampled_from([0, 1, 2, 4, np.inf]), st.integers(0, 2), st.integers(1, 4))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(ROW, min_size=12, max_size=40), st.booleans())
def test_no_curve_has_a_higher_likelihood_than_turnbulls(rows, late):
    lower, width, entry, weight = np.array([(0, 1, 0, 1), (0.0, 3, 0, 1), (7, np.inf, 0, 1), *rows]).T
    lower = np.where(width == 0, lower + 1, lower)
    upper, entry = lower + width, np.minimum(entry, np.maximum(lower - 1, 0)) * late
    opening, grid = np.where(width == 0, lower - 0.5, lower), np.arange(0, 11.5, 0.5)

    def loglik(survival):
        ends = [np.interp(times, grid, survival, right=0) for times in (opening, upper, entry)]
        return weight @ np.log(np.maximum(ends[0] - ends[1], 1e-300) / np.maximum(ends[2], 1e-300))

    survival = at(turnbull(lower, upper, entry=entry, weight=weight), grid)
    assume(survival[grid == entry.max()] > 0)  # or the curve says nothing of those who enter last
    # The log-likelihood is concave in the hazards, so it is enough that no single one can be bettered.
    hazards = np.diff(-np.log(np.maximum(survival, 1e-30)), prepend=0)
    for move in np.vstack([np.eye(grid.size)[1:] * step for step in (1e-3, -1e-3, -30)]):
        assert loglik(np.exp(-np.maximum(hazards + move, 0).cumsum())) < loglik(survival) + 1e-6


@pytest.mark.parametrize("late", [False, True])
def test_the_weighted_curve_has_the_variance_of_its_influences(late):
    frame = cohort(60)
    time, event, weight = (
        np.ceil(frame["time"].to_numpy() * 8) / 8,
        frame["event"].to_numpy(),
        frame["weight"].to_numpy(),
    )
    entry, times = frame["entry"].to_numpy() * late, np.unique(time[event])

    def log_survival(weight):
        return np.cumsum(
            [np.log(1 - weight[event & (time == t)].sum() / weight[(entry < t) & (t <= time)].sum()) for t in times]
        )

    curve = make_sample(time, event, {"weight": weight, "entry": entry}, None, SAMPLING).curve
    rows, expected = np.searchsorted(curve.time, times), log_survival(weight)
    se = np.linalg.norm(optimize.approx_fprime(weight, log_survival, 1e-7) * weight, axis=1)
    assert_allclose(np.log(curve.survival[rows]), expected)
    assert_allclose(np.log(curve.lower[rows]), expected * np.exp(1.959964 * se / -expected), rtol=1e-5)


@pytest.fixture(scope="module")
def relative():
    frame = cohort(500, mortal=True)
    return frame, curekit.fit(frame, model="weibull", **RELATIVE)


def test_net_survival_is_pohar_permes(relative):
    frame, result = relative
    time, days = frame["time"].to_numpy(), (np.arange(1000) + 0.5)[:, None] / 200
    inflated = np.exp(other_hazard(frame, days).cumsum(axis=0) / 200) * (time >= days)
    expected = (inflated * other_hazard(frame, days)).sum(axis=1) / inflated.sum(axis=1) / 200
    own = np.exp(other_cumulative(frame, time)) * (frame["event"] & (time <= 5))
    deaths = np.bincount(np.minimum(time * 200, 999).astype(int), own, 1000) / inflated.sum(axis=1)
    net = result._run.tables["net_survival"]
    for years in (1, 3, 5):
        wanted = np.exp((expected - deaths)[: years * 200].sum())
        assert np.interp(years, net["time"], net["survival"]) == pytest.approx(wanted, abs=0.004)


def test_the_fitted_curve_is_of_all_causes_and_the_net_one_is_the_models(relative):
    frame, result = relative
    curves, p = result._run.tables["curves"], result.estimates
    assert_allclose(curves["net"], p["cure"] + (1 - p["cure"]) * np.exp(-p["lam"] * curves["time"] ** p["k"]))
    row = curves.iloc[np.searchsorted(curves["time"], 4)]
    assert row["survival"] == pytest.approx(row["net"] * np.exp(-other_cumulative(frame, row["time"])).mean(), abs=0.01)
    assert result.to_dict()["groups"][0]["models"][0]["km_max_difference"] < 0.04
