"""The non-parametric estimates, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special

import curekit
from tests.internals.engine import make_sample
from tests.kinds.cases import INTERVALS, RELATIVE, TABLE, as_exact, cohort, other_cumulative, other_hazard, raised

pytestmark = pytest.mark.usefixtures("only_the_fit")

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
    assume(np.mean(entry == 0) > 0.25)  # or it starts later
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
    se = np.linalg.norm(optimize.approx_fprime(weight, log_survival, 1e-7) * raised(weight, event), axis=1)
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


def test_net_survival_of_many_old_subjects_does_not_drift_in_long_follow_up():
    """Without censoring it is the mean of the survivors' weights, and the life table's rate is constant here."""
    time = np.random.default_rng(1).exponential(1 / 0.35, 3000)
    options = RELATIVE | {"life_table": TABLE.assign(hazard=0.3), "age": 60, "sex": "male", "year": 2000}
    result = curekit.fit(time=time, event=time > 0, model="exponential:nocure", **options)
    net = result.pohar_perme.iloc[:-1]
    wanted = (time > net["time"].to_numpy()[:, None]).mean(axis=1) * np.exp(0.3 * net["time"])
    assert_allclose(net["survival"], wanted, rtol=1e-6)
    assert f"{np.mean(time > 10) * np.exp(3):.3f} (" in result.to_text().partition("Pohar Perme")[2]


def test_an_smr_is_a_life_table_with_higher_rates(relative):
    frame, _ = relative
    raised = curekit.fit(frame, model="weibull", smr=1.5, **RELATIVE)
    table = TABLE.assign(hazard=1.5 * TABLE["hazard"])
    at_exit = curekit.fit(frame, model="weibull", smr=1.5, background_hazard=other_hazard(frame, frame["time"]))
    by_hand = curekit.fit(frame, model="weibull", **RELATIVE | {"life_table": table})
    assert [raised.loglik, at_exit.loglik] == pytest.approx([by_hand.loglik] * 2)
    assert "multiplied by 1.5" in " ".join(raised.to_text().split())
    for options, message in [({"smr": -1, **RELATIVE}, "Give 1 for the rates"), ({"smr": 2}, "with --life-table")]:
        with pytest.raises(curekit.InputError, match=message):
            curekit.fit(frame, **options)


def test_the_fitted_curve_is_of_all_causes_and_the_net_one_is_the_models(relative):
    frame, result = relative
    curves, p = result._run.tables["curves"], result.estimates
    assert_allclose(curves["net"], p["cure"] + (1 - p["cure"]) * np.exp(-p["lam"] * curves["time"] ** p["k"]))
    row = curves.iloc[np.searchsorted(curves["time"], 4)]
    assert row["survival"] == pytest.approx(row["net"] * np.exp(-other_cumulative(frame, row["time"])).mean(), abs=0.01)
    assert result.to_dict()["groups"][0]["models"][0]["km_max_difference"] < 0.04


@pytest.mark.parametrize("step", [None, 1])
def test_without_other_deaths_net_survival_is_kaplan_meier(step):
    frame = cohort(200)
    frame = frame.assign(time=frame["time"] // 1) if step else frame
    options = RELATIVE | {"life_table": TABLE.assign(hazard=0.0), "resolution": step}
    tables = curekit.fit(frame, model="weibull", **options)._run.tables
    net, observed = tables["net_survival"], tables["kaplan_meier"]
    rows = np.searchsorted(observed["time"], net["time"], side="right") - 1
    assert_allclose(net["survival"], observed["survival"][rows])


def test_with_intervals_the_curve_of_all_causes_is_the_mean_of_each_subjects():
    frame = cohort(150, mortal=True)
    frame = frame.assign(old=(frame["age"] > 70) * 1)
    result = curekit.fit(frame, model="weibull", cure="old", **INTERVALS, **RELATIVE)
    row, p = result._run.tables["curves"].iloc[150], result.estimates
    cure = special.expit(special.logit(p["cure"]) + p["cure:old"] * frame["old"])
    net = cure + (1 - cure) * np.exp(-p["lam"] * row["time"] ** p["k"])
    assert row["survival"] == pytest.approx((net * np.exp(-other_cumulative(frame, row["time"]))).mean())


def test_those_yet_to_enter_do_not_raise_the_expected_survival():
    options = RELATIVE | {"life_table": TABLE.assign(hazard=0.1), "entry": "entry"}
    net = curekit.fit(cohort(150), model="weibull", **INTERVALS, **options)._run.tables["net_survival"]
    assert_allclose(net["expected"], np.exp(-0.1 * net["time"]))


def test_turnbull_does_not_collapse_on_the_first_to_enter():
    frame = cohort(200)
    frame = frame[frame["lower"] > 0].assign(entry=lambda rows: rows["lower"] * np.linspace(0.1, 0.5, len(rows)))
    early = frame.assign(
        **{name: [first, *frame[name][1:]] for name, first in (("entry", 0.001), ("lower", 0.001), ("upper", 0.9))}
    )
    result = curekit.fit(early, model="weibull", entry="entry", **INTERVALS)
    assert result.models["km_max_difference"][0] < 0.15
    assert any("Few are observed before" in warning for warning in result.warnings)


def test_what_falls_between_two_visits_is_given_as_a_range():
    frame = pd.DataFrame({"lower": [0] * 6 + [3, 5, 5, 5], "upper": [3] * 6 + [5] + [np.inf] * 3})
    result = curekit.fit(frame, model="exponential", **INTERVALS)
    [group] = result.to_dict()["groups"]
    marks = {mark["time"]: mark for mark in group["kaplan_meier"]}
    assert marks[1]["between"] == pytest.approx([0.4, 1], abs=1e-5) and "between" not in marks[3]
    assert group["median_between"] == [0, 3] and "0.400 to 1.000" in result.to_text(full=True)


def test_each_group_is_told_whose_curve_it_has():
    frame = cohort(100)
    frame = pd.concat([frame[frame["arm"] == 0], as_exact(frame[frame["arm"] == 1])])
    groups = curekit.fit(frame, model="weibull", by="arm", **INTERVALS).to_dict()["groups"]
    assert [group["estimator"] for group in groups] == ["Turnbull", "Kaplan–Meier"]
