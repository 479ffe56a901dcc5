"""The short cuts that a large observed sample takes: nodes, pooled records, and searches that are left out."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import curekit
from tests.internals.engine import Rounded, block, reduction, settings
from tests.samples import fits_of, regression_frame, run_tests, sample_of

TRUTH = {"model": "weibull", "parameters": {"k": 1.5, "lam": 0.7}}


class Jumping(curekit.Distribution):
    """The hazard jumps at time 1, and no setting says so."""

    name = "jumping"
    parameters = (curekit.Parameter("early", curekit.POSITIVE), curekit.Parameter("late", curekit.POSITIVE))

    def log_survival(self, t, early, late):
        return -early * np.minimum(t, 1) - late * np.maximum(t - 1, 0)

    def log_density(self, t, early, late):
        return np.log(np.where(t <= 1, early, late)) + self.log_survival(t, early, late)

    def sample(self, rng, size, early, late):
        hazard = rng.exponential(size=size)
        return np.where(hazard < early, hazard / early, 1 + (hazard - early) / late)

    def initial(self, event_times):
        return dict.fromkeys(["early", "late"], 1 / np.mean(event_times))


class Weibull:
    def log_survival(self, t, k, lam):
        return -lam * t**k

    def log_density(self, t, k, lam):
        return np.log(k * lam * t ** (k - 1)) - lam * t**k


def highest(loglik, size):
    return -minimize(lambda x: -loglik(x), np.zeros(size), method="BFGS", jac="3-point").fun


@pytest.mark.parametrize(("model", "family"), [("weibull", Weibull()), (Jumping(), Jumping())])
def test_the_maximum_and_the_profile_limits_are_those_of_the_subjects(model, family, no_plateau_finding):
    frame = curekit.simulate(**TRUTH, cure=0.3, n=6000, follow_up={"uniform": [1, 6]}, seed=1)
    events, censored = (frame["time"][frame["event"] == each].to_numpy() for each in (1, 0))

    def loglik(x, cure):
        surviving = cure + (1 - cure) * np.exp(family.log_survival(censored, *np.exp(x)))
        return np.sum(np.log1p(-cure) + family.log_density(events, *np.exp(x))) + np.log(surviving).sum()

    [fit] = curekit.fit(frame, model=model).to_dict()["groups"][0]["models"]
    assert fit["loglik"] == pytest.approx(highest(lambda x: loglik(x[:2], expit(x[2])), 3), abs=1e-6)
    for cure in (fit["cure_interval"][side] for side in ("lower", "upper")):
        fall = fit["loglik"] - highest(lambda x, cure=cure: loglik(x, cure), 2)
        assert np.sqrt(2 * fall) == pytest.approx(1.959964, abs=1e-3)


def test_counts_with_a_factor_agree_with_a_weighted_likelihood(only_the_fit):
    frame = regression_frame(500).assign(time=lambda rows: np.floor(4 * rows["time"]) / 4)
    counts = (40 * frame[["time", "event", "arm"]].value_counts()).reset_index()
    time, event, arm, count = (counts[name].to_numpy() for name in counts)

    def loglik(x):
        k, lam, cure = *np.exp(x[:2]), expit(x[2] + x[3] * arm)
        start, middle, end = cure + (1 - cure) * np.exp(-lam * np.add.outer([0, 1 / 8, 1 / 4], time) ** k)
        return count @ np.log(np.where(event, start - end, middle)) / count.sum()

    fit = curekit.fit(counts, model="weibull", cure="arm", weights="count", resolution=0.25)
    assert fit.loglik == pytest.approx(highest(loglik, 4) * count.sum(), abs=1e-4)


@np.errstate(all="ignore")
def test_counting_equal_records_leaves_the_observed_statistics_as_they_are():
    frame = regression_frame(12_000).assign(time=lambda rows: np.floor(4 * rows["time"]) / 4)
    sample = sample_of(frame, ["arm"], grid=Rounded(0.25))
    fits = fits_of(sample, ["weibull", "loglogistic"], cure="arm")
    statistics = settings.resolve_statistics(["omnibus", "paper", "sandwich"])
    counted = run_tests(sample, fits, statistics, "conditional", 19, (1,), ["weibull"]).nulls["weibull"].observed
    single = reduction.reduce_block(sample, "weibull", block.observed_fits(sample, fits), sample.seen, statistics)
    assert counted.keys() == single.keys()
    for name in (name for name in single if single[name].dtype == float):
        assert counted[name] == pytest.approx(single[name], rel=1e-7), name


@pytest.mark.parametrize("end", [6, pytest.param(1, marks=pytest.mark.slow)])
def test_a_term_is_tested_against_the_maximum_without_it(end, only_the_fit, fresh_fits):
    """With the shorter follow-up, the maximum is not sharp, so the fit's own point is not trusted as the only start."""
    frame = regression_frame(2500)
    frame = frame.assign(time=frame["time"].clip(upper=end), event=frame["event"] & (frame["time"] <= end))
    whole, smaller = (curekit.fit(frame, model="weibull", cure=cure, latency="age") for cure in ("arm", "1"))
    statistic = whole.terms.query("term == 'arm'")["statistic"].iloc[0]
    assert statistic == pytest.approx(2 * (whole.loglik - smaller.loglik), abs=1e-5)


@pytest.mark.parametrize(("cure", "end"), [(0.3, 6), (0.3, 0.8), (0.0, 3)])
def test_the_plateau_finding_is_by_the_lowest_aic_of_all_six_models(cure, end):
    frame = curekit.simulate(**TRUTH, cure=cure, n=3000, follow_up={"uniform": [0.1, end]}, seed=1)
    six = [family + form for family in ("weibull", "loglogistic", "lognormal") for form in ("", ":nocure")]
    fits = fits_of(sample_of(frame), six)
    [group] = curekit.fit(frame, model="exponential").to_dict()["groups"]
    assert group["follow_up"]["model"] == min(fits, key=lambda name: fits[name].aic)
