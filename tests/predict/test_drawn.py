"""Tables of survival, and intervals from draws."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from scipy import optimize, stats

import curekit
from tests.internals.engine import QUANTITIES, TabulatedCurve, drawn_limits, project
from tests.predict.cases import pick, predict, trial

COMPUTE = {each.name: each.compute for each in QUANTITIES}


@pytest.mark.parametrize(
    ("name", "points", "expected"),
    [
        ("survival", [0, 0.3, 7, np.inf], lambda t: np.exp(-t / 2)),
        ("hazard", [0, 0.3, 7], lambda t: 0.5 + 0 * t),
        ("restricted_mean", [0, 0.3, 7, np.inf], lambda t: 2 * -np.expm1(-t / 2)),
        ("quantile", [0.1, 0.5, 0.99], lambda p: -2 * np.log1p(-p)),
    ],
)
@np.errstate(all="ignore")
def test_a_table_is_exact_for_a_constant_hazard_within_its_grid_and_beyond(name, points, expected):
    grid, points = np.array([0, 0.2, 1, 4.0]), np.array(points)
    table = TabulatedCurve(grid, -grid[None] / 2, np.array([-np.inf]), 1.0)
    assert COMPUTE[name](table, points, 1.96).estimate[0] == pytest.approx(expected(points))


@np.errstate(all="ignore")
def test_a_table_falls_to_its_cure_fraction():
    table = TabulatedCurve(np.array([0, 1.0]), np.log([[1, 0.5]]), np.log([0.4]), 1.0)
    times = np.array([1, 1e3, np.inf])
    assert COMPUTE["survival"](table, times, 1.96).estimate[0] == pytest.approx([0.5, 0.4, 0.4])
    assert COMPUTE["cured_given_survival"](table, times, 1.96).estimate[0] == pytest.approx([0.8, 1, 1])


@np.errstate(all="ignore")
def test_limits_are_quantiles_of_the_draws_which_may_be_infinite_or_lost():
    normal = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    draws = np.column_stack([normal, np.where(normal > 1, np.inf, normal), np.where(normal > 1, np.nan, normal)])
    se, lower, upper = drawn_limits(lambda *_: draws, np.arange(3), 0.95)
    assert (se[0], lower[0], upper[0]) == pytest.approx((1, -1.96, 1.96), abs=1e-3)
    assert (lower[1], upper[1]) == (lower[0], np.inf)
    assert np.isnan([lower[2], upper[2]]).all()
    assert np.isnan(drawn_limits(lambda *_: draws, np.arange(3), 0.9999)).all()


def cut_short(n=200):
    return trial(n).assign(event=lambda f: f["event"] & (f["time"] < 1.2), time=lambda f: f["time"].clip(0, 1.2))


def assert_survival_leads_down_to_cure(result, model, last, tolerance):
    table = result.predict([last, 3 * last, 1e8 * last, np.inf], models=model, quantiles=[], mortality="none")
    for end in ("lower", "upper"):
        survival = pick(table, "survival", end).reshape(-1, 4)
        assert (np.diff(survival) <= 0).all() and (survival[:, 3] == pick(table, "cure", end)).all()
        assert survival[:, 2] == pytest.approx(survival[:, 3], abs=tolerance)
    return table


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("spline1", {}),
        ("weibull:nonmixture", {}),
        ("freegompertz:nocure", {}),
        ("weibull", {"cure": "arm", "latency": "arm"}),
        ("weibull", {"weights": "age", "weight_kind": "sampling"}),
    ],
)
def test_with_short_follow_up_the_limits_of_survival_lead_down_to_the_runs_own_for_cure(model, options):
    result = curekit.fit(cut_short(), model=model, **options)
    table = assert_survival_leads_down_to_cure(result, model, 1.2, 0.01)
    own = result._run.summary.groups[0].models[0].cure_interval
    assert own.method == "profile"
    assert [pick(table, "cure", end)[0] for end in ("lower", "upper")] == [own.lower, own.upper]


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2])
def test_a_run_of_an_earlier_release_has_such_limits_too(version):
    result = curekit.load(Path(__file__).parents[1] / "stored" / f"format_{version}" / "compare")
    assert_survival_leads_down_to_cure(result, result.models["model"][0], 6000, 0.02)


def test_a_contrast_of_boundary_fits_follows_each_arms_likelihood():
    """Everyone has the event, so an arm's likelihood is (1 − cure)ⁿ and half of its draws have nobody cured."""
    times, n = stats.expon.ppf((np.arange(20) + 0.5) / 20), 20
    data = pd.DataFrame({"time": np.tile(times, 2), "event": 1, "arm": np.repeat([0, 1], n)})
    table = curekit.fit(data, by="arm", model="exponential").contrasts(0, [], models="exponential")
    cure = -np.expm1(-(np.maximum(stats.norm.ppf((np.arange(2000) + 0.5) / 2000), 0) ** 2) / (2 * n))
    exact = optimize.brentq(lambda gap: (cure[:, None] - cure > gap).mean() - 0.025, 0, 1)
    assert [-table["lower"][0], table["upper"][0]] == pytest.approx([exact, exact], rel=0.1)


@np.errstate(all="ignore")
def test_a_few_subjects_stand_for_all_in_the_draws_of_their_mean():
    data = cut_short()
    run = curekit.fit(data, model="weibull", cure="arm + age", latency="age")._run
    [fit], times = project(run, models="weibull").fits.values(), np.array([[0.3, 1.2, 20]])
    drawn = COMPUTE["survival"](fit.average().drawn(), times[0], 1.96).estimate
    population = fit.model.population(fit.draws)
    exact = np.column_stack([np.exp(population.log_survival(t)).mean(axis=1) for t in times[0]])
    assert (np.abs(drawn - exact).mean(axis=0) < 0.03 * exact.std(axis=0)).all()


def test_cure_is_widened_where_the_draws_find_what_the_runs_profile_missed():
    run = curekit.fit(cut_short(), model="lognormal")._run
    [group], whole = run.summary.groups, predict(run, models="lognormal", times=[])
    narrow = evolve(group.models[0], cure_interval=evolve(group.models[0].cure_interval, upper=0.1))
    missed = evolve(run, summary=evolve(run.summary, groups=[evolve(group, models=[narrow])]))
    upper = pick(predict(missed, models="lognormal", times=[]), "cure", "upper")
    assert upper == pytest.approx(pick(whole, "cure", "upper"), abs=0.06) and upper > 0.2
