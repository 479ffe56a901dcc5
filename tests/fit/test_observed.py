import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import curekit
from tests import oracle
from tests.internals.engine import Rounded, estimates
from tests.internals.engine import make_sample as weighted_sample
from tests.internals.inputs import load_example
from tests.samples import fit_of, fits_of, make_sample, regression_frame, sample_of, weibull_sample

# R flexsurvcure 1.3.3, best of 11 starts: the log-likelihood, and the cure fraction with its standard
# error where it is well determined. The breast cancer fits are for time in years of 365 days.
FLEXSURVCURE = {
    ("gbsg", "exponential"): (-883.731, None, None),
    ("gbsg", "weibull"): (-864.166, 0.3839, 0.0388),
    ("gbsg", "gompertz"): (-880.057, None, None),
    ("gbsg", "loglogistic"): (-857.053, 0.3235, 0.0501),
    ("gbsg", "lognormal"): (-851.847, None, None),
    ("gbsg", "gamma"): (-858.943, 0.3803, 0.0386),
    ("gbsg", "gengamma"): (-850.009, None, None),
    ("gbsg", "genf"): (-849.883, None, None),
    ("gbsg", "weibull:nonmixture"): (-861.655, 0.374, None),
    ("gbsg", "lognormal:nonmixture"): (-851.798, 0.263, None),
    ("melanoma", "weibull"): (-562.633, 0.6387, 0.0492),
    ("melanoma", "gompertz"): (-564.272, None, None),
    ("melanoma", "gamma"): (-562.415, 0.6269, 0.0544),
    ("melanoma", "gengamma"): (-562.328, None, None),
}


@pytest.mark.parametrize(("example", "model"), FLEXSURVCURE)
def test_fits_agree_with_flexsurvcure(example, model):
    frame = load_example(example)
    fit = fit_of(sample_of(frame.assign(time=frame["time"] / (365 if example == "gbsg" else 1))), model)
    loglik, cure, se = FLEXSURVCURE[example, model]
    assert fit.loglik == pytest.approx(loglik, abs=0.01)
    if cure:
        assert estimates(fit)["cure"].estimate == pytest.approx(cure, abs=0.002)
    if se:
        assert estimates(fit)["cure"].se == pytest.approx(se, rel=0.03)


@pytest.mark.parametrize("structure", ["mixture", "nonmixture", "nocure"])
@pytest.mark.parametrize("name", ["weibull", "gompertz"])
def test_regression_with_entry_agrees_with_scipy(name, structure):
    sample = sample_of(regression_frame(300), ["arm", "age"], entry=True)
    cure = None if structure == "nocure" else "arm + age"
    fit = fit_of(sample, f"{name}:{structure}", cure=cure, latency="arm + age")
    columns = sample.covariates.to_numpy()
    model = {
        "structure": structure,
        "entry": sample.seen.entry,
        "latency": columns,
        "cure": columns if cure else None,
    }
    free, loglik = oracle.fit(name, sample.time, sample.event, **model)
    assert fit.loglik == pytest.approx(loglik.sum(), abs=1e-4)
    expected = [*np.exp(free[:2]), *expit(free[2:3]), *free[3:]] if cure else [*np.exp(free[:2]), *free[2:]]
    np.testing.assert_allclose([each.estimate for each in estimates(fit).values()], expected, atol=2e-3)


def test_standard_errors_are_those_of_the_observed_information():
    frame = regression_frame(300)
    sample = sample_of(frame.assign(time=frame["time"] * 3, age=frame["age"] + 2), ["age"])
    table = estimates(fit_of(sample, "weibull", cure="age", latency="age"))
    natural = np.array([each.estimate for each in table.values()])
    age = sample.covariates.to_numpy()

    def loglik(at):
        free = [*np.log(at[:2]), np.log(at[2] / (1 - at[2])), *at[3:]]
        return oracle.pointwise("weibull", free, sample.time, sample.event, latency=age, cure=age).sum()

    moves = np.diag(1e-4 * np.abs(natural))
    hessian = np.array(
        [[sum(s * t * loglik(natural + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in moves] for b in moves]
    ) / (4 * np.outer(moves.diagonal(), moves.diagonal()))
    se = np.sqrt(np.diag(np.linalg.inv(-hessian)))
    np.testing.assert_allclose([each.se for each in table.values()], se, rtol=2e-3)
    assert table["lam"].upper == pytest.approx(natural[1] * np.exp(1.959964 * se[1] / natural[1]), rel=2e-3)
    assert list(table) == ["k", "lam", "cure", "lam:age", "cure:age"]


@pytest.mark.parametrize(("rounding", "offset"), [("down", 0), ("nearest", 0.5), ("up", 1)])
def test_rounded_times_agree_with_scipy(rounding, offset):
    exact = weibull_sample(400, k=0.9)
    recorded = np.floor(exact.time * 4 + offset) / 4
    sample = make_sample(recorded, exact.event, grid=Rounded(0.25, rounding))
    interval = (np.maximum(recorded - offset / 4, 0), recorded + (1 - offset) / 4)
    expected = oracle.fit("weibull", recorded, exact.event, interval=interval)[1].sum()
    assert fit_of(sample, "weibull").loglik == pytest.approx(expected, abs=1e-5)


def test_a_factor_on_every_parameter_equals_separate_fits():
    frame = regression_frame(400).assign(site=lambda f: np.array(list("abc"))[f.index % 3])
    joint = fit_of(sample_of(frame, ["site"]), "exponential", cure="site", latency="site")
    apart = [fit_of(sample_of(rows), "exponential") for _, rows in frame.groupby("site")]
    assert joint.loglik == pytest.approx(sum(fit.loglik for fit in apart), abs=1e-6)
    a, b = (estimates(fit)["rate"].estimate for fit in apart[:2])
    assert estimates(joint)["rate:site[T.b]"].estimate == pytest.approx(np.log(b / a), abs=1e-4)


@pytest.mark.parametrize("part", ["cure", "latency"])
@pytest.mark.parametrize("empty", ["a", "c"])
def test_a_level_without_events_is_a_boundary(part, empty):
    frame = regression_frame(300).assign(site=lambda f: np.array(list("abc"))[f.index % 3])
    frame.loc[frame["site"] == empty, "event"] = False
    fit = fit_of(sample_of(frame, ["site"]), "weibull", **{part: "site"})
    others = fit_of(sample_of(frame[frame["site"] != empty], ["site"]), "weibull", **{part: "site"})
    prefix = "cure" if part == "cure" else "lam"
    flagged = {name for name, each in estimates(fit).items() if each.boundary}
    assert fit.status == "boundary"
    assert flagged == (
        {f"{prefix}:site[T.c]"} if empty == "c" else {prefix, f"{prefix}:site[T.b]", f"{prefix}:site[T.c]"}
    )
    assert fit.loglik == pytest.approx(others.loglik, abs=1e-4)
    assert estimates(fit)["k"].se == pytest.approx(estimates(others)["k"].se, rel=1e-3)


def test_a_falling_hazard_puts_gompertz_on_its_boundary():
    fits = fits_of(weibull_sample(300, k=0.7), "exponential,gompertz")
    xi = estimates(fits["gompertz"])["xi"]
    assert (fits["gompertz"].status, xi.estimate, xi.se, xi.boundary) == ("boundary", 0, None, True)
    assert fits["gompertz"].loglik == pytest.approx(fits["exponential"].loglik, abs=1e-6)


@pytest.mark.parametrize("structure", ["mixture", "nonmixture"])
def test_without_a_plateau_the_fit_is_the_one_without_cure(structure):
    times = pd.Series(np.random.default_rng(0).weibull(1.5, 200))
    fits = fits_of(make_sample(times.to_numpy(), np.ones(200, dtype=bool)), f"weibull:{structure},weibull:nocure")
    cured, plain = fits.values()
    assert cured.loglik > plain.loglik - 1e-4
    assert estimates(cured)["cure"].estimate < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_no_family_scores_below_one_that_it_contains(seed):
    sample = weibull_sample(40, follow_up=(0.5, 3), seed=seed)
    fits = fits_of(sample, "exponential,weibull,lognormal,gamma,loglogistic,gengamma,genf")
    for outer, inner in [("weibull", "exponential"), ("genf", "gengamma"), ("genf", "loglogistic")] + [
        ("gengamma", inner) for inner in ("weibull", "lognormal", "gamma")
    ]:
        assert fits[outer].loglik > fits[inner].loglik - 1e-6


def test_a_higher_likelihood_at_a_degenerate_limit_is_disclosed():
    # A uniform law that ends at the last event scores 7 log(0.7 / 8) + 3 log 0.3 = −20.66.
    result = curekit.fit(time=[1, 2, 3, 4, 5, 6, 8, 20, 20, 20], event=[1] * 7 + [0] * 3, model="gengamma")
    assert result.loglik == pytest.approx(-21.1947, abs=1e-3)
    assert any("best regular maximum" in warning for warning in result.warnings)


@pytest.mark.parametrize("code", [9999.0, 99999.0])
def test_one_absurd_covariate_makes_no_boundary(code):
    """The subject is censored and sure to be cured, and so has no say in the latency."""
    frame = regression_frame(200)
    frame["age"] = 60 - 10 * frame["age"]
    odd = frame.index[~frame["event"]][0]
    frame.loc[odd, "age"] = code
    fit = fit_of(sample_of(frame, ["arm", "age"]), "weibull", latency="arm + age")
    assert fit.status == "converged"

    design = frame[["arm", "age"]].to_numpy() - [0, 60]

    def loglik(free):
        with np.errstate(all="ignore"):
            return oracle.pointwise(
                "weibull", free, frame["time"].to_numpy(), frame["event"].to_numpy(), latency=design
            ).sum()

    best = minimize(
        lambda free: -loglik(free), [0.4, 0, -0.3, 0.5, 0.03], method="Nelder-Mead", tol=1e-9, options={"maxiter": 5000}
    )
    steps = np.diag([1e-3, 1e-3, 1e-3, 1e-3, 1e-4])
    bends = [
        [sum(s * t * loglik(best.x + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in steps] for b in steps
    ]
    information = -np.array(bends) / (4 * np.outer(steps.diagonal(), steps.diagonal()))
    age = estimates(fit)["lam:age"]
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5)
    assert (age.estimate, age.se) == pytest.approx((best.x[4], np.linalg.inv(information)[4, 4] ** 0.5), rel=1e-3)


def test_knots_follow_sampling_weights():
    time, weight = np.arange(1.0, 61), np.repeat([5.0, 1.0], [20, 40])
    sample = weighted_sample(time, time > 0, {"weight": weight}, options={"weight_kind": "sampling"})
    settings = fit_of(sample, "spline2:nocure").candidate.family.settings
    expected = np.quantile(time, [1 / 3, 2 / 3], weights=weight, method="inverted_cdf")
    assert settings["knots"] == pytest.approx(expected, abs=0.5)
    assert settings["boundary_knots"] == [1, 60]
