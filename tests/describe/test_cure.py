"""The plateau finding, the interval for the cure fraction, and heaped times."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import curekit
from tests.predict.cases import Candidates, pick, trial
from tests.report.results import example


def ideal(cure, end, n=400, law=None):
    """A sample at the exact quantiles of a mixture, censored at `end`."""
    levels = (np.arange(n) + 0.5) / n / (1 - cure)
    lifetime = np.where(levels < 1, (law or stats.weibull_min(1.5)).ppf(np.minimum(levels, 1)), np.inf)
    return pd.DataFrame({"time": np.minimum(lifetime, end), "event": lifetime <= end})


def group_of(frame, model="exponential", **options):
    return curekit.fit(frame, model=model, **options).to_dict()["groups"][0]


@pytest.mark.parametrize(("end", "finding"), [(4, "shown"), (2.2, "uncertain"), (1.6, "not shown")])
def test_the_finding_follows_the_ratio(end, finding):
    found, left = group_of(ideal(0.4, end, 4000))["follow_up"], stats.weibull_min(1.5).sf(end)
    assert found["ratio"] == pytest.approx(left / (0.4 + 0.6 * left), rel=0.02, abs=1e-4)
    assert (found["finding"], found["model"]) == (finding, "weibull")


def test_without_a_cure_fraction_no_plateau_is_shown_whatever_the_last_event():
    frame = ideal(0, 8, law=stats.lognorm(1.2))
    frame.loc[399, "time"] = 30
    found = group_of(frame)["follow_up"]
    assert found["finding"] == "not shown"
    assert found["p_value"] < 0.001  # Maller and Zhou's test is fooled


def test_the_finding_ignores_the_candidates_and_their_covariates():
    plain, other = group_of(trial())["follow_up"], group_of(trial(), "weibull", cure="arm", latency="age")["follow_up"]
    assert other == pytest.approx(plain)


def test_with_delayed_entry_the_finding_is_about_those_who_could_enter():
    frame = ideal(0.02, 5, 20_000).query("time > 2").assign(entry=2.0)
    found, left = group_of(frame, entry="entry")["follow_up"], stats.weibull_min(1.5).sf(2)
    assert found["finding"] == "shown"
    assert found["cure"] == pytest.approx(0.02 / (0.02 + 0.98 * left), rel=0.01)


def profile(frame, structure, cure, latency):
    """The highest Weibull log-likelihood at this cure fraction, by SciPy."""
    t, event, entry = (frame.get(name, frame["time"] * 0).to_numpy() for name in ("time", "event", "entry"))
    x = frame[latency].to_numpy() - frame[latency].mean() if latency else 0.0
    unit = np.median(t)

    def loss(free):
        k, rate = np.exp(free[0]), np.exp(free[1] + free[2] * x)

        def log_survival(at):
            own = np.exp(-rate * (at / unit) ** k)
            return np.log(cure) * (1 - own) if structure else np.log(cure + (1 - cure) * own)

        log_f = np.log(k * rate / t) + k * np.log(t / unit) - rate * (t / unit) ** k
        log_f += np.log(-np.log(cure)) + log_survival(t) if structure else np.log1p(-cure)
        return -(np.where(event, log_f, log_survival(t)) - log_survival(entry)).sum()

    options = {"xatol": 1e-6, "fatol": 1e-8, "maxiter": 2000}
    return -optimize.minimize(loss, [0.3, -1, 0], method="Nelder-Mead", options=options).fun


LATE = trial().assign(entry=lambda rows: 0.3 * (rows.index % 2)).query("time > entry")


@pytest.mark.parametrize(
    ("frame", "structure", "options"),
    [
        (example("melanoma"), "", {}),
        (example("gbsg"), ":nonmixture", {}),
        (trial(), "", {"latency": "age"}),
        (LATE, "", {"entry": "entry"}),
    ],
)
@pytest.mark.usefixtures("no_plateau_finding")
def test_at_each_limit_the_likelihood_has_fallen_by_half_the_chi_square_quantile(frame, structure, options, tmp_path):
    result = curekit.fit(frame, model=f"weibull{structure}", **options)
    held = result.parameters.set_index("parameter").loc["cure", ["lower", "upper"]].tolist()
    stored = Candidates(curekit.load(result.save(tmp_path)))
    predicted = {level: stored.predict(times=[], quantiles=[], level=level).iloc[0] for level in (0.95, 0.8)}
    assert predicted[0.95][["lower", "upper"]].tolist() == held
    for level, row in predicted.items():
        falls = [
            result.loglik - profile(frame, structure, row[end], options.get("latency")) for end in ("lower", "upper")
        ]
        assert_allclose(falls, stats.chi2.ppf(level, 1) / 2, atol=2e-3)


def test_the_interval_reaches_zero_when_the_data_allow_no_cure():
    frame = ideal(0.3, 1.0, 100)
    result = curekit.fit(frame, models="weibull,weibull:nocure")
    assert 0 < 2 * -np.diff(result.models["loglik"])[0] < stats.chi2.ppf(0.95, 1)
    model = result.to_dict()["groups"][0]["models"][0]
    assert (model["status"], model["cure_interval"]["lower"], model["cure_interval"]["method"]) == (
        "converged",
        0,
        "profile",
    )
    assert pick(result.predict(times=1, models="weibull"), "cured_given_survival", "lower") == 0


def test_with_covariates_on_it_the_mean_cure_fraction_has_the_interval_that_predict_gives():
    result = curekit.fit(trial(), model="weibull", cure="arm + age")
    model, table = result.to_dict()["groups"][0]["models"][0], result.predict([], quantiles=[], models="weibull")
    found = [model["cure_fraction"], model["cure_interval"]["lower"], model["cure_interval"]["upper"]]
    assert_allclose(found, table.loc[0, ["estimate", "lower", "upper"]].to_numpy(float), rtol=1e-4)
    assert model["cure_interval"]["method"] == "profile"


def mean_cure_profile(frame, mean, kept):
    """The highest log-likelihood of a Weibull mixture with `age` and `arm` on cure, given the mean cure of some."""
    t, event, arm = frame["time"].to_numpy(), frame["event"].to_numpy(bool), pd.factorize(frame["arm"])[0]
    age = stats.zscore(frame["age"].to_numpy())

    def loss(free):
        shift = free[2] * arm + free[3] * age
        cure = special.expit(optimize.brentq(lambda a: special.expit(a + shift[kept]).mean() - mean, -30, 30) + shift)
        law = stats.weibull_min(np.exp(free[0]), scale=np.exp(free[1]))
        return -np.log(np.where(event, (1 - cure) * law.pdf(t), cure + (1 - cure) * law.sf(t))).sum()

    return -optimize.minimize(loss, np.zeros(4)).fun


def test_the_mean_cure_fraction_and_each_level_have_profile_intervals():
    frame = trial()
    result = curekit.fit(frame, model="weibull", cure="arm + age")
    group = result.to_dict()["groups"][0]
    levels = group["cure"]["levels"]
    assert [(each["column"], each["level"]) for each in levels] == [("arm", each) for each in sorted(set(frame["arm"]))]
    intervals = [(group["models"][0]["cure_interval"], frame["time"] > 0)]
    for interval, kept in intervals + [(each, frame["arm"] == each["level"]) for each in levels]:
        falls = [result.loglik - mean_cure_profile(frame, interval[end], kept.to_numpy()) for end in ("lower", "upper")]
        assert_allclose(falls, stats.chi2.ppf(0.95, 1) / 2, atol=5e-3)
    assert all(f"Cure where arm is {each['level']}" in repr(result) for each in levels)


@pytest.mark.usefixtures("no_plateau_finding")
def test_a_level_whose_cure_fraction_is_zero_may_rise_within_the_interval_of_the_mean():
    frame = example("melanoma")
    options = {"model": "weibull", "event": "cause", "causes": "1,2"}
    mean = curekit.fit(frame, on="all=ulcer", **options).to_dict()["groups"][0]["models"][0]["cure_interval"]
    apart = {
        each["n"] / len(frame): each["models"][0]
        for each in curekit.fit(frame, by="ulcer", **options).to_dict()["groups"]
    }
    assert min(each["cure_fraction"] for each in apart.values()) == 0
    # One level can go to its own upper limit while the other stays at its estimate.
    reached = sum(share * (each["cure_fraction"] or each["cure_interval"]["upper"]) for share, each in apart.items())
    assert mean["method"] == "profile" and mean["upper"] > reached - 1e-3


def test_without_a_plateau_the_answer_leads_with_the_range_that_the_data_allow():
    frame = ideal(0.4, 1.6)
    result = curekit.fit(frame, model="weibull")
    curve = stats.ecdf(stats.CensoredData.right_censored(frame["time"], ~frame["event"])).sf
    upper = curve.confidence_interval(method="log-log").high.probabilities[-1]
    assert result.to_dict()["groups"][0]["cure"]["at_most"] == pytest.approx(upper)
    lead = f"not determined. The data allow anything from 0 to {upper:.3f}. If weibull held for ever, it would be 0.40"
    assert lead in " ".join(repr(result).split())
    assert "Cure fraction under weibull: 0.400" in repr(curekit.fit(ideal(0.4, 4), model="weibull"))


def test_cure_is_not_determined_if_the_reported_models_own_uncured_remain():
    group = group_of(ideal(0.4, 3.2, 2000), "loglogistic")
    k, lam, cure = (group["models"][0]["parameters"][name]["estimate"] for name in ("k", "lam", "cure"))
    left = 1 / (1 + lam * 3.2**k)
    assert group["follow_up"]["finding"] == "shown" and left / (cure + (1 - cure) * left) > 0.05
    assert not group["cure"]["determined"]


def test_cure_is_not_determined_if_one_level_has_no_plateau():
    frame = pd.concat([ideal(0.4, 5, 3000).assign(arm="long"), ideal(0.4, 1.2, 100).assign(arm="short")])
    group = group_of(frame, "weibull", cure="arm")
    assert group["follow_up"]["finding"] == "shown" and not group["cure"]["determined"]


def test_a_cure_fraction_that_cannot_be_told_from_zero_is_a_boundary():
    frame = ideal(0.001, stats.expon.ppf(0.8 / 0.999), 400, stats.expon)  # follow-up ends after 80% of the events
    result = curekit.fit(frame, models="exponential,exponential:nocure")
    model = result.to_dict()["groups"][0]["models"][0]
    assert model["cure_fraction"] > 1e-4 and 0 < -np.diff(result.models["loglik"])[0] < 0.001
    assert (model["status"], model["boundary"]) == ("boundary", ["cure"])


def months(how):
    rng = np.random.default_rng(1)
    days = np.ceil(rng.exponential(300, 4000))
    mid_month = days // 30 * 30 + 15
    recorded = {
        "exact": days,
        "whole": days // 30 + 1,
        "mid-month": mid_month + rng.integers(-1, 2, days.size),
        "half imputed": np.where(rng.random(days.size) < 0.5, days, mid_month),
    }
    return curekit.fit(time=recorded[how], event=days < 1500, model="exponential:nocure", resolution=0)


@pytest.mark.parametrize("how", ["exact", "whole", "mid-month", "half imputed"])
@pytest.mark.usefixtures("no_plateau_finding")
def test_heaped_times_make_no_spike_in_the_hazard(how):
    result = months(how)
    hazard = result._run.tables["hazard"]["hazard"][:-1]
    assert_allclose(hazard, 1 / (10.5 if how == "whole" else 300), rtol=0.35)
