"""Awkward data, from the file or the array to the result.

The values for sample B come from two independent survival packages.
"""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import curekit
from curekit_families.gengamma import GeneralisedGamma
from tests.cli.running import command

TIME = np.array([1, 2, 3, 4, 5, 6, 8, 20, 20, 20.0])
EVENT = np.array([1] * 7 + [0] * 3)
LOGLIK = {"weibull": -21.2761, "gengamma": -21.1947, "gompertz": -21.3026, "genf": -21.1947}
FAMILIES = "weibull,gompertz,loglogistic,piecewise,gengamma,genf,exponential,lognormal,gamma"


@pytest.fixture
def run(tmp_path):
    """Runs a command on a CSV file of the given columns."""

    def on_file(time, event, *options, name="fit", **others):
        pd.DataFrame({"time": time, "event": event, **others}).to_csv(tmp_path / "data.csv", index=False)
        return command(name, tmp_path / "data.csv", "--json", *options)

    return on_file


def first_model(ended):
    return ended.json["groups"][0]["models"][0]


def assert_is_b(model):
    assert model["loglik"] == pytest.approx(LOGLIK["weibull"], abs=1e-4)
    assert model["parameters"]["k"]["estimate"] == pytest.approx(1.944, abs=1e-3)
    assert model["parameters"]["cure"]["estimate"] == pytest.approx(0.3, abs=1e-4)


@pytest.fixture(scope="module")
def every_family():
    return curekit.fit(time=TIME, event=EVENT, models=FAMILIES)


def test_b_has_the_reference_likelihoods(every_family):
    loglik = every_family.models.set_index("model")["loglik"]
    assert loglik[list(LOGLIK)].to_dict() == pytest.approx(LOGLIK, abs=1e-4)
    p = every_family.parameters.set_index(["model", "parameter"]).loc["genf", "p"]
    assert p["boundary"]
    assert p["estimate"] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("factor", [1e6, 365, 1e-6])
@pytest.mark.usefixtures("only_the_fit")
def test_the_unit_of_time_only_shifts_the_likelihood(every_family, factor):
    plain, scaled = every_family.models, curekit.fit(time=TIME * factor, event=EVENT, models=FAMILIES).models
    np.testing.assert_allclose(scaled["loglik"], plain["loglik"] - 7 * math.log(factor), atol=1e-5, rtol=0)
    np.testing.assert_allclose(scaled["cure_fraction"], plain["cure_fraction"], atol=1e-5)
    assert list(scaled["status"]) == list(plain["status"])


@pytest.mark.parametrize("family", FAMILIES.split(","))
@pytest.mark.usefixtures("only_the_fit")
@pytest.mark.slow
def test_the_unit_of_time_leaves_j_alone(family):
    models = [family, "gompertz" if family != "gompertz" else "lognormal"]
    small, large = (
        curekit.compare(time=TIME * factor, event=EVENT, models=models, replicates=19, seed=1).tests["j"]
        for factor in (1e-6, 365e6)
    )
    assert small.notna().all()
    np.testing.assert_allclose(large, small, rtol=1e-3)


@pytest.mark.parametrize(("codes", "event_values"), [([2] * 7 + [1] * 3, [2]), ([1, 2] * 3 + [2, 0, 0, 0], [1, 2])])
def test_status_codes_that_could_mean_either_need_event_value(run, codes, event_values):
    message = run(TIME, codes).refusal
    assert all(word in message for word in ["'event'", "--event-value", *map(str, set(codes))])
    flags = [word for value in event_values for word in ("--event-value", value)]
    assert_is_b(first_model(run(TIME, codes, "--models", "weibull", *flags)))


@pytest.mark.parametrize(
    "words", [("TRUE", "false"), ("Yes", "NO"), ("dead", "Alive"), ("Event", "censored"), ("1.0", "0.0")]
)
def test_status_in_words(run, words):
    assert_is_b(first_model(run(TIME, np.where(EVENT, *words), "--models", "weibull")))


def test_a_row_censored_at_zero_adds_nothing(run):
    assert_is_b(first_model(run([0, *TIME], [0, *EVENT], "--models", "weibull")))


def test_an_event_at_zero_moves_to_half_the_smallest_time(run):
    moved = run([0, 0, *TIME], [1, 1, *EVENT], "--models", "weibull")
    assert first_model(moved) == first_model(run([0.5, 0.5, *TIME], [1, 1, *EVENT], "--models", "weibull"))
    assert any("2 events" in line and "time 0" in line for line in moved.err.splitlines())


@pytest.mark.parametrize("value", ["-3", "inf", "soon"])
def test_an_impossible_time_is_named_with_its_place(run, value):
    message = run([*TIME[:3], value, *TIME[4:]], EVENT).refusal
    assert all(word in message for word in ("'time'", "row 4", value))


def test_rows_with_empty_cells_are_left_out_and_counted(run):
    ended = run([*TIME, "", "NA", 3], [*EVENT, 1, 0, "."], "--models", "weibull")
    assert_is_b(first_model(ended))
    assert ended.json["data"]["left_out"] == {"missing value in 'time'": 2, "missing value in 'event'": 1}
    assert "Left out 3 rows" in ended.err


@pytest.mark.parametrize("name", ["fit", "compare"])
@pytest.mark.parametrize(
    ("time", "event"),
    [(TIME, [0] * 10), (TIME, [1] + [0] * 9), ([3] * 7 + [20] * 3, EVENT)],
    ids=["no events", "one event", "one event time"],
)
def test_too_little_information_is_refused(run, name, time, event):
    assert "event" in run(time, event, name=name).refusal


def test_with_nobody_censored_cure_is_on_its_boundary(run):
    time = TIME[:7]
    (group,) = run(time, [1] * 7, "--replicates", 19, "--seed", 1, name="compare").json["groups"]
    for model in group["models"]:
        assert model["status"] == "boundary"
        cure = model["parameters"]["cure"]
        assert [cure[key] for key in ("estimate", "se", "lower")] == [0, None, 0]
        assert cure["upper"] == pytest.approx(1 - np.exp(-stats.chi2.ppf(0.95, 1) / 14), abs=1e-4)  # (1 − cure)⁷
    shape, _, scale = stats.weibull_min.fit(time, floc=0)
    expected = stats.weibull_min.logpdf(time, shape, scale=scale).sum()
    assert group["models"][0]["loglik"] == pytest.approx(expected, abs=1e-5)
    assert 0 < group["mj"]["p_bootstrap"] <= 1


def test_a_few_events_among_thousands_give_a_high_cure_fraction():
    events = stats.weibull_min.ppf((np.arange(30) + 0.5) / 30, 1.5)
    time, event = np.append(events, np.full(4970, 20.0)), np.arange(5000) < 30
    models = curekit.fit(time=time, event=event, models="weibull,gompertz,loglogistic,lognormal,gamma").models
    np.testing.assert_allclose(models["cure_fraction"], 0.994, atol=1e-4)


def test_three_events_close_together_have_a_finite_weibull_fit():
    events = np.array([25.9, 26.0, 26.1])
    fit = curekit.fit(time=[*events, 400], event=[1, 1, 1, 0], model="weibull")
    logs = np.log(events / 26)
    shape = optimize.brentq(lambda k: 1 / k + logs.mean() - np.average(logs, weights=np.exp(k * logs)), 1, 5000)
    assert fit.status == "converged"
    assert fit.estimates["k"] == pytest.approx(shape, rel=1e-4)
    assert fit.estimates["cure"] == pytest.approx(0.25, abs=1e-6)


def test_gompertz_with_a_falling_hazard_ends_at_the_exponential():
    events = stats.weibull_min.ppf((np.arange(40) + 0.5) / 40, 0.6, scale=100)
    fit = curekit.fit(time=[*events, *[3000] * 15], event=[1] * 40 + [0] * 15, models="gompertz,exponential")
    gompertz, exponential = fit.to_dict()["groups"][0]["models"]
    assert (gompertz["status"], gompertz["boundary"]) == ("boundary", ["xi"])
    assert gompertz["loglik"] == pytest.approx(exponential["loglik"], abs=1e-5)


def test_data_with_no_plateau_are_said_to_show_no_cure_fraction(run):
    # The hazard rises late, so nothing levels off before follow-up ends.
    time = stats.gompertz.ppf((np.arange(100) + 0.5) / 100, 0.1)
    ended = run(np.minimum(time, 2.5), time < 2.5, "--models", "weibull")
    assert (first_model(ended)["status"], first_model(ended)["boundary"]) == ("boundary", ["cure"])
    assert "show no cure fraction" in ended.err


def test_the_generalised_gamma_is_finite_far_in_its_tail():
    family, t = GeneralisedGamma(), np.array([10.0])
    values = {"mu": np.array(-14.0), "sigma": np.array(1.5), "q": np.array(1.0)}
    cumulative = math.exp((math.log(10) + 14) / 1.5)  # with q = 1 it is a Weibull
    log_survival = family.log_survival(t, **values)
    assert log_survival == pytest.approx([-cumulative])
    assert np.exp(family.log_density(t, **values) - log_survival) == pytest.approx([cumulative / 15])


def test_a_piece_with_no_event_has_a_zero_hazard_on_its_boundary():
    fit = curekit.fit(time=TIME, event=EVENT, model="piecewise", settings={"piecewise": {"cuts": [6.2, 7.5]}})
    assert fit.status == "boundary"
    assert list(fit.parameters.query("boundary")["parameter"]) == ["h2"]
    assert fit.estimates["h2"] == 0


@pytest.mark.parametrize(("given", "meant"), [([5, 2], [2.0, 5.0]), (4, [4.0]), (np.array([4]), [4.0])])
def test_cuts_may_be_unsorted_whole_or_single(given, meant):
    fit = curekit.fit(time=TIME, event=EVENT, model={"model": "piecewise", "cuts": given})
    assert fit.to_dict()["groups"][0]["models"][0]["settings"] == {"cuts": meant}
    assert fit.loglik == curekit.fit(time=TIME, event=EVENT, model={"model": "piecewise", "cuts": meant}).loglik


def test_predictions_start_at_one_and_come_in_the_order_asked(every_family):
    survival = every_family.predict([5, 0, 2]).query("quantity == 'survival'")
    for _, rows in survival.groupby("model"):
        assert list(rows["time"]) == [5, 0, 2]
        late, start, early = rows[["lower", "estimate", "upper"]].to_numpy()
        assert list(start) == [1, 1, 1]
        assert late[1] < early[1] < 1
    weibull, values = survival.query("model == 'weibull'"), every_family.parameters["estimate"]
    k, lam, cure = values[:3]
    np.testing.assert_allclose(weibull["estimate"], cure + (1 - cure) * np.exp(-lam * weibull["time"] ** k))
    assert (weibull["lower"] <= weibull["estimate"]).all()
    assert (weibull["estimate"] <= weibull["upper"]).all()


def test_a_quantile_beyond_the_susceptible_is_infinite(every_family):
    quantiles = every_family.predict(quantiles=0.9, models="weibull").query("quantity == 'quantile'")
    assert list(quantiles["estimate"]) == [math.inf]


def test_a_group_too_small_to_fit_is_reported_and_the_others_are_analysed(run):
    options = ("--by", "arm", "--replicates", 19, "--seed", 1)
    ended = run([*TIME, 5], [*EVENT, 1], *options, name="compare", arm=["full"] * 10 + ["tiny"])
    full, tiny = ended.json["groups"]
    assert_is_b(full["models"][0])
    assert full["mj"]["p_bootstrap"] is not None
    assert (tiny["group"], tiny["analysed"], tiny["mj"]["rejected"]) == ("tiny", False, None)
    assert "Group 'tiny': This group was not analysed" in ended.err
