"""The splines against Royston and Parmar's own basis, which is written out here."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import curekit
from curekit_families.spline1 import Spline1
from curekit_families.spline2 import Spline2
from curekit_families.spline3 import Spline3
from curekit_families.weibull import Weibull
from tests.samples import fit_of, make_sample, regression_frame, weibull_sample

SPLINES = [Spline1(1.5, [0.1, 9]), Spline2([0.3, 4], [0.2, 9]), Spline3([0.3, 1.5, 6], [0.2, 7])]
TIMES = np.geomspace(0.02, 30, 50)
every_spline = pytest.mark.parametrize("family", SPLINES, ids=lambda family: family.name)


def log_knots(settings):
    first, last = settings["boundary_knots"]
    return np.log([first, *settings["knots"], last])


def basis(t, knots):
    """The columns of the log cumulative hazard, and of its slope in log time."""
    x, share = np.log(t)[:, None], (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])

    def powers(degree):
        each = np.maximum(x - knots, 0) ** degree
        return each[:, 1:-1] - share * each[:, :1] - (1 - share) * each[:, -1:]

    return np.hstack([x**0, x, powers(3)]), np.hstack([0 * x, x**0, 3 * powers(2)])


def values_of(family, seed=0, spread=0.7):
    rng = np.random.default_rng(seed)
    return {parameter.name: np.exp(rng.normal(0, spread)) for parameter in family.parameters}


def estimates_of(model):
    return {name: entry["estimate"] for name, entry in model["parameters"].items()}


def only_model(result):
    (model,) = result.to_dict()["groups"][0]["models"]
    return model


@every_spline
def test_gammas_give_the_same_curve(family):
    values = values_of(family)
    level, slope = (columns @ family.gammas(**values) for columns in basis(TIMES, log_knots(family.settings)))
    assert_allclose(family.log_survival(TIMES, **values), -np.exp(level), rtol=1e-11)
    assert_allclose(family.log_density(TIMES, **values), np.log(slope / TIMES) + level - np.exp(level), rtol=1e-10)


@every_spline
def test_any_positive_values_give_a_rising_cumulative_hazard(family):
    slopes = basis(np.geomspace(0.05, 12, 2000), log_knots(family.settings))[1]
    for seed in range(200):
        assert (slopes @ family.gammas(**values_of(family, seed, spread=3))).min() > 0


@every_spline
def test_a_shape_of_zero_is_where_the_hazard_touches_zero(family):
    slopes = basis(np.geomspace(0.05, 12, 20000), log_knots(family.settings))[1]
    for parameter in family.parameters[:-1]:
        lowest = (slopes @ family.gammas(**values_of(family) | {parameter.name: 0.0})).min()
        assert lowest == pytest.approx(0, abs=1e-6)


@every_spline
def test_quantiles_invert_the_survival_even_where_the_hazard_all_but_vanishes(family):
    free = np.array(list(product([-20.0, 0.0, 2.0], repeat=len(family.parameters) - 1)))
    shapes = {parameter.name: np.exp(free[:, [j]]) for j, parameter in enumerate(family.parameters[:-1])}
    probability = np.linspace(0.001, 0.999, 300)
    t = family.quantile(probability, lam=0.7, **shapes)
    finite = (t > 1e-300) & (t < np.inf)
    assert finite.mean() > 0.5
    found = -np.expm1(family.log_survival(np.where(finite, t, 1), lam=0.7, **shapes))
    assert np.abs(found - probability)[finite].max() < 1e-12
    assert family.quantile(np.array([0.0, 1.0]), **values_of(family)).tolist() == [0, np.inf]


@every_spline
def test_equal_shapes_are_a_weibull(family):
    values = {parameter.name: 1.7 for parameter in family.parameters} | {"lam": 0.4}
    expected = Weibull().log_density(TIMES, k=1.7, lam=0.4 / family.settings["knots"][-1] ** 1.7)
    assert_allclose(family.log_density(TIMES, **values), expected, rtol=1e-12)


@every_spline
@pytest.mark.parametrize("zeros", [(), ("k2",), ("k1", "k3")])
def test_the_spreadsheet_formula_is_the_survival(family, zeros):
    values = {name: 0.0 if name in zeros else value for name, value in values_of(family).items()}
    names = {"EXP": np.exp, "LN": np.log, "MAX": np.maximum, "MIN": np.minimum, "t": TIMES, **values}
    found = eval(family.formula.replace("^", "**"), names)
    assert_allclose(found, np.exp(family.log_survival(TIMES, **values)), rtol=1e-9)
    assert len(family.formula) < 4000
    assert not re.search(r"[-+*/^][-+]", family.formula)
    assert type(family)().formula is None


@pytest.mark.parametrize("inner", [1, 2, 3])
def test_a_fit_reaches_the_unconstrained_maximum_across_a_lull(inner):
    """Few events in mid follow-up: a maximum that rises, though not all of its B-spline coefficients are positive."""
    rng = np.random.default_rng(2)
    t = np.exp(np.concatenate([rng.normal(-2, 0.35, 130), rng.normal(0, 1, 40), rng.normal(2, 0.35, 130)]))
    model = only_model(curekit.fit(pd.DataFrame({"time": t, "event": 1}), models=f"spline{inner}:nocure"))
    knots = np.quantile(np.log(t), np.linspace(0, 1, inner + 2))
    assert_allclose(log_knots(model["settings"]), knots, rtol=1e-12)
    levels, slopes = basis(t, knots)

    def loss(gammas):
        level, slope = levels @ gammas, slopes @ gammas
        return -np.sum(np.log(slope / t) + level - np.exp(level)) if slope.min() > 0 else np.inf

    options = {"xatol": 1e-8, "fatol": 1e-10, "maxfev": 20000}
    best = optimize.minimize(loss, np.eye(inner + 2)[1], method="Nelder-Mead", options=options)
    assert model["status"] == "converged"
    assert model["loglik"] == pytest.approx(-best.fun, abs=1e-6)
    family = type(SPLINES[inner - 1])(**model["settings"])
    assert_allclose(family.gammas(**estimates_of(model)), best.x, atol=1e-5)
    left, middle, right = (basis(np.exp(x), knots)[1] @ best.x for x in np.linspace(knots[:-1], knots[1:], 3))
    assert inner == 1 or (2 * middle - (left + right) / 2).min() < 0


@pytest.mark.parametrize("structure", ["mixture", "nonmixture", "nocure"])
@pytest.mark.parametrize("resolution", [None, 0.25])
@pytest.mark.usefixtures("only_the_fit")
def test_covariates_entry_and_resolution_enter_the_likelihood(structure, resolution):
    frame = regression_frame(300)
    if resolution:
        frame["time"] = np.ceil(frame["time"] / resolution) * resolution
        frame["entry"] = np.floor(frame["entry"] / resolution) * resolution
    options = {"resolution": resolution, "rounding": "up"} if resolution else {}
    model = only_model(curekit.fit(frame, models=f"spline2:{structure}", latency="arm", entry="entry", **options))
    found = estimates_of(model)
    effect, cure = np.exp(found.pop("lam:arm") * frame["arm"].to_numpy()), found.pop("cure", 0.0)
    gammas, knots = Spline2(**model["settings"]).gammas(**found), log_knots(model["settings"])

    def survival(t):
        own = np.exp(-effect * np.exp(basis(np.maximum(t, 1e-300), knots)[0] @ gammas))
        return cure ** (1 - own) if structure == "nonmixture" else cure + (1 - cure) * own

    t, event, entry = (frame[name].to_numpy() for name in ("time", "event", "entry"))
    if resolution:
        chance, later = survival(t - resolution) - survival(t), survival(t - resolution / 2)
    else:
        chance, later = (survival(t * (1 - 1e-5)) - survival(t * (1 + 1e-5))) / (2e-5 * t), survival(t)
    assert model["loglik"] == pytest.approx(np.log(np.where(event, chance, later) / survival(entry)).sum(), abs=1e-5)


def test_the_unit_of_time_changes_only_the_knots():
    sample = weibull_sample(150)
    years, seconds = (fit_of(make_sample(sample.time * unit, sample.event), "spline3") for unit in (1, 3e7))
    assert_allclose(seconds.point, years.point, atol=1e-6)
    assert seconds.loglik + sample.events * np.log(3e7) == pytest.approx(years.loglik, abs=1e-7)


def test_a_comparison_ranks_nested_splines_and_loses_no_replicate():
    sample = weibull_sample(150)
    frame = pd.DataFrame({"time": sample.time, "event": sample.event})
    result = curekit.compare(frame, models="weibull,spline1,spline3", replicates=19, seed=1, jobs=1)
    group = result.to_dict()["groups"][0]
    weibull, small, large = (model["loglik"] for model in group["models"])
    assert weibull < small < large
    assert ("spline1", "spline3", 2) in [(row["inner"], row["outer"], row["df"]) for row in group["likelihood_ratio"]]
    assert [model["failed_replicates"] for model in group["models"]] == [0, 0, 0]


def test_a_fit_tests_the_weibull_against_a_spline():
    sample = weibull_sample(150)
    result = curekit.fit(pd.DataFrame({"time": 365 * sample.time, "event": sample.event}), models="weibull,spline2")
    (row,) = result.to_dict()["groups"][0]["likelihood_ratio"]
    assert (row["inner"], row["outer"], row["df"]) == ("weibull", "spline2", 2)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([1] * 90 + [2, 4, 8, 16], [2, 4, 8]),
        ([1, 2] + [4] * 90 + [8, 16], [2, 4, 8]),
        ([1, 2, 4 * (1 - 1e-15)] + [4] * 90 + [8, 16], [2, 4, 8]),
        ([1] * 10 + [16] * 3, [2, 4, 8]),
    ],
)
def test_tied_quantiles_give_way_to_those_of_the_distinct_times(times, expected):
    chosen = Spline3().choose_settings(np.array(times, dtype=float))
    assert_allclose(chosen["knots"], expected)
    assert chosen["boundary_knots"] == [1, 16]


def test_events_at_one_time_still_get_distinct_knots():
    family = Spline2(**Spline2().choose_settings(np.array([0.3, 0.1 + 0.2])))
    assert np.diff(log_knots(family.settings)).min() > 0.1


def test_knots_that_were_given_are_kept():
    times = np.array([1.0, 2, 4, 8, 64])
    assert Spline2([5, 3]).choose_settings(times) == {"boundary_knots": [1, 64]}
    assert Spline1(boundary_knots=[1.5, 10]).choose_settings(times) == {"knots": [pytest.approx(4)]}
    assert Spline1(3, [2, 5]).choose_settings(times) == {}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"knots": [-0.5, 1]}, "hold -0.5. Give positive, finite times in the unit of the data, not their logs"),
        ({"knots": "1,2"}, "hold '1,2'"),
        ({"knots": [1, np.nan]}, "hold nan"),
        ({"knots": [1, 1]}, "must be 2 different times"),
        ({"knots": [0.5, 1, 2]}, "name counts its inner knots"),
        ({"boundary_knots": 3}, "`boundary_knots` of 'spline2' must be 2 different times"),
        ({"knots": [1, 400]}, r"\(1, 400\) must lie strictly between its `boundary_knots`"),
    ],
)
def test_bad_knots_are_refused(settings, message):
    with pytest.raises(curekit.InputError, match=message):
        fit_of(weibull_sample(50), {"model": "spline2", **settings})


def test_a_spline_without_data_asks_for_its_knots():
    with pytest.raises(curekit.InputError, match="Give both `knots"):
        Spline1().log_survival(TIMES, k1=1.0, k2=1.0, lam=1.0)
