"""Intervals, weights and background mortality, alone and together, against SciPy and against each other."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.special import expit

import curekit
from tests.kinds.cases import INTERVALS, RELATIVE, TABLE, as_exact, cohort, likelihood, maximum, other_hazard, raised

FRAME, MORTAL = cohort(200), cohort(200, mortal=True)
TESTS = {"replicates": 19, "seed": 3, "jobs": 1}


def mixed(frame):
    """Every third event has its own time."""
    exact = frame["event"] & (np.arange(len(frame)) % 3 == 0)
    return frame.assign(**{end: frame[end].where(~exact, frame["time"]) for end in ("lower", "upper")})


@pytest.mark.parametrize("structure", ["mixture", "nonmixture", "nocure"])
@pytest.mark.parametrize(
    ("intervals", "mortal", "weighted", "further"),
    [
        (True, False, False, False),
        (True, False, True, True),
        (False, True, False, False),
        (False, True, True, True),
        (True, True, False, True),
        (False, False, True, True),
    ],
)
@pytest.mark.usefixtures("only_the_fit")
def test_the_maximum_is_scipys(structure, intervals, mortal, weighted, further):
    frame = (mixed if intervals else as_exact)(MORTAL if mortal else FRAME)
    covariate = "arm" if further and structure != "nocure" else None
    options = {**(INTERVALS if intervals else {}), **(RELATIVE if mortal else {})}
    options |= {"weights": "weight" if weighted else None, "entry": "entry" if further else None}
    found = curekit.fit(frame, model=f"weibull:{structure}", cure=covariate, latency=covariate, **options)
    pointwise = likelihood(frame, structure=structure, entry=further, mortal=mortal, covariate=covariate)
    size = 2 if structure == "nocure" else 5 if covariate else 3
    assert found.loglik == pytest.approx(maximum(pointwise, size, frame["weight"] if weighted else 1.0)[1], abs=1e-5)


class FourMethods(curekit.Distribution):
    name = "four"
    parameters = (curekit.Parameter("k", curekit.POSITIVE), curekit.Parameter("lam", curekit.POSITIVE))

    def log_survival(self, t, k, lam):
        return -lam * t**k

    def log_density(self, t, k, lam):
        return np.log(k * lam) + (k - 1) * np.log(t) - lam * t**k

    def sample(self, rng, size, k, lam):
        return (rng.exponential(size=size) / lam) ** (1 / k)

    def initial(self, event_times):
        return {"k": 1.0, "lam": 1 / event_times.mean()}


@pytest.mark.usefixtures("only_the_fit")
def test_a_plugin_with_four_methods_gains_every_kind():
    result = curekit.compare(mixed(MORTAL), models=[FourMethods(), "weibull"], **INTERVALS, **RELATIVE, **TESTS)
    assert_allclose(*result.models["loglik"], atol=1e-6)
    assert_allclose(result.replicates["fit.four.loglik"], result.replicates["fit.weibull.loglik"], atol=1e-3)


def numbers(result):
    [group] = result.to_dict()["groups"]
    return {key: group[key] for key in ("n", "models", "verdict", "mj", "kaplan_meier", "vuong")}


def test_equal_ends_give_the_exact_analysis():
    assert numbers(curekit.compare(as_exact(FRAME), **INTERVALS, **TESTS)) == numbers(curekit.compare(FRAME, **TESTS))


@pytest.mark.usefixtures("only_the_fit")
def test_rounded_events_have_the_terms_of_their_intervals():
    steps = FRAME["time"] // 0.25 * 0.25
    ends = FRAME.assign(lower=steps + 0.125 * ~FRAME["event"], upper=np.where(FRAME["event"], steps + 0.25, np.inf))
    rounded = curekit.fit(FRAME.assign(time=steps), resolution=0.25)
    assert_allclose(curekit.fit(ends, **INTERVALS).models["loglik"], rounded.models["loglik"], atol=1e-8)


@pytest.mark.parametrize("options", [{"cure": "arm", "entry": "entry"}, INTERVALS, RELATIVE])
@pytest.mark.slow
def test_counts_give_what_repeated_rows_do(options):
    counted = MORTAL[:90].assign(count=np.arange(90) % 4)
    repeated = counted.loc[counted.index.repeat(counted["count"])]
    found, expected = (
        curekit.compare(*data, **options, **TESTS, weights=weights)
        for *data, weights in [(counted, "count"), (repeated, None)]
    )
    assert numbers(found) == numbers(expected)
    pd.testing.assert_frame_equal(found.predict([1, 3]), expected.predict([1, 3]))
    assert "frequency weights" in repr(found)


def test_a_life_table_of_zeros_changes_nothing():
    found = curekit.compare(FRAME, **RELATIVE | {"life_table": TABLE.assign(hazard=0.0)}, **TESTS)
    expected = curekit.compare(FRAME, **TESTS)
    pd.testing.assert_frame_equal(found.tests, expected.tests)
    pd.testing.assert_frame_equal(found.models, expected.models)


@pytest.mark.usefixtures("no_plateau_finding")
def test_the_hazard_at_exit_fits_as_the_table_does_but_is_not_tested():
    frame = MORTAL.assign(rate=other_hazard(MORTAL, MORTAL["time"].to_numpy()))
    found = curekit.fit(frame, background_hazard="rate")
    assert_allclose(found.models["loglik"], curekit.fit(frame, **RELATIVE).models["loglik"], atol=1e-8)
    assert found.to_dict()["groups"][0]["models"][0]["km_max_difference"] is None
    with pytest.raises(curekit.InputError, match="Give --life-table"):
        curekit.compare(frame, background_hazard="rate", **TESTS)


@pytest.mark.usefixtures("only_the_fit")
def test_a_hazard_of_zero_for_some_leaves_their_terms_plain():
    frame = as_exact(MORTAL).assign(rate=other_hazard(MORTAL, MORTAL["time"].to_numpy()) * MORTAL["arm"])
    plain, mortal = likelihood(frame), likelihood(frame, mortal=True)
    expected = maximum(lambda free: np.where(frame["arm"], mortal(free), plain(free)), 3)[1]
    assert curekit.fit(frame, model="weibull", background_hazard="rate").loglik == pytest.approx(expected, abs=1e-6)


@pytest.mark.usefixtures("only_the_fit")
def test_relative_survival_does_not_depend_on_the_unit():
    years = curekit.fit(MORTAL, model="weibull", **RELATIVE)
    months = curekit.fit(MORTAL.assign(time=12 * MORTAL["time"]), model="weibull", **RELATIVE | {"unit": "months"})
    assert months.loglik == pytest.approx(years.loglik - MORTAL["event"].sum() * np.log(12))
    assert months.estimates["cure"] == pytest.approx(years.estimates["cure"], abs=1e-6)


@pytest.mark.parametrize("scale", [1e-4, 1, 1e5])
@pytest.mark.usefixtures("no_plateau_finding")
def test_sampling_weights_have_the_sandwich_whatever_their_scale(scale):
    weight, pointwise = FRAME["weight"].to_numpy(), likelihood(as_exact(FRAME))
    free, _ = maximum(pointwise, 3, weight)
    scores = approx_fprime(free, pointwise, 1e-6) * raised(weight, FRAME["event"].to_numpy())[:, None]
    bread = np.linalg.inv(approx_fprime(free, lambda at: weight @ approx_fprime(at, pointwise, 1e-5), 1e-4))
    cure = expit(free[2])
    expected = np.sqrt(np.diag(bread @ scores.T @ scores @ bread.T)) * [*np.exp(free[:2]), cure * (1 - cure)]
    found = curekit.fit(FRAME.assign(weight=weight * scale), model="weibull", weights="weight")
    assert_allclose(found.parameters["se"], expected, rtol=2e-3)
    assert found.predict(0, models="weibull")["se"][0] == pytest.approx(expected[2], rel=2e-3)
    effective = weight.sum() ** 2 / (weight @ weight)
    assert found.aic == pytest.approx(6 - 2 * effective * np.average(pointwise(free), weights=weight))


def test_sampling_weights_are_not_tested():
    with pytest.raises(curekit.InputError, match="Use `fit`"):
        curekit.compare(FRAME, weights="weight", **TESTS)
    assert curekit.fit(FRAME, weights="weight", models="exponential,weibull").likelihood_ratio["p_value"].isna().all()


def test_visits_refuse_the_exponential_scheme():
    with pytest.raises(curekit.InputError, match="interval censoring, replicates need --censoring conditional"):
        curekit.compare(FRAME, censoring="exponential", **INTERVALS, **TESTS)


@pytest.mark.parametrize("options", [INTERVALS, RELATIVE, INTERVALS | RELATIVE | {"by": "arm", "entry": "entry"}])
@pytest.mark.slow
def test_a_run_is_the_same_in_any_order_and_once_stored(options, tmp_path):
    result = curekit.compare(MORTAL, **options, **TESTS, out=tmp_path / "run")
    assert curekit.compare(MORTAL[::-1], **options, **TESTS).to_dict()["groups"] == result.to_dict()["groups"]
    loaded = curekit.load(tmp_path / "run")
    assert loaded.to_dict() == result.to_dict()
    pd.testing.assert_frame_equal(loaded.predict([1, 3]), result.predict([1, 3]))


def test_a_plateau_is_not_shown_by_inspections_that_allow_no_cure():
    inspection, found = np.linspace(1, 3, 40), np.arange(40) % 5 < 3
    result = curekit.fit(lower=inspection * ~found, upper=np.where(found, inspection, np.inf), model="weibull")
    (group,) = result.to_dict()["groups"]
    assert (group["follow_up"]["finding"], group["cure"]["determined"]) == ("not shown", False)
