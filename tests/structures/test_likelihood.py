"""Each structure's likelihood against its formula, and its derivatives against differences."""

import mpmath
import numpy as np
import pytest
from scipy.special import expit, logit

from tests.internals.engine import Rounded
from tests.internals.interface import registry
from tests.model.test_likelihood import likelihood_of, slopes
from tests.samples import regression_frame, sample_of
from tests.structures.cases import SURVIVAL, Frailty, Geometric, NaiveNegativeBinomial


@pytest.mark.parametrize(
    "structure", ["negbin", "nonmixture", Geometric(), NaiveNegativeBinomial(), Frailty()], ids=str
)
@pytest.mark.parametrize("covariates", [False, True])
@pytest.mark.parametrize("rounded", [False, True])
@np.errstate(all="ignore")
def test_values_and_derivatives(structure, covariates, rounded):
    frame = regression_frame(60)
    frame["time"] = np.floor(frame["time"] * 2) / 2 + 0.5 if rounded else frame["time"]
    sample = sample_of(frame, ["arm", "age"], True, Rounded(0.5) if rounded else None)
    likelihood = likelihood_of(sample, "weibull", structure, covariates)
    model, seen = likelihood.model, sample.seen
    point = 0.3 * np.cos(np.arange(model.size))
    found = model.estimates(point)
    centred = (sample.covariates - sample.covariates.mean()).to_numpy()

    def effect(part):
        return centred @ [found[f"{part}:arm"], found[f"{part}:age"]] if f"{part}:arm" in found else 0

    def survival(t):
        s = np.exp(-found["lam"] * np.exp(effect("lam")) * t ** found["k"])
        own = [found[name] for name in model.names[model.layout.structure]]
        return SURVIVAL[model.structure.name](s, expit(logit(found.get("cure", 0.5)) + effect("cure")), *own)

    # A complex step gives the density to the last digit.
    event = survival(seen.opening) - survival(seen.closing) if rounded else -survival(sample.time + 1e-30j).imag / 1e-30
    expected = np.log(np.where(sample.event, event, survival(seen.exit)) / survival(seen.entry))
    np.testing.assert_allclose(likelihood.pointwise(point[:, None])[0], expected, rtol=1e-9, atol=1e-12)

    def derivatives(at):
        return [each[..., 0] for each in likelihood.derivatives(at[:, None], np.full((model.size, 1), 1e-4))]

    _, gradient, information = derivatives(point)
    np.testing.assert_allclose(gradient, slopes(likelihood.value, point), 1e-5, 1e-5)
    curvature = slopes(lambda moved: np.array([derivatives(at)[1] for at in moved.T]), point, 1e-4)
    np.testing.assert_allclose(-information, curvature, 1e-4, 1e-3)


@pytest.mark.parametrize("eta", [-1 + 1e-9, -0.4, -1e-5, 1e-12, 7e-4, 0.8, 40])
@pytest.mark.parametrize("cure_logit", [-900, -3, 0.2, 25])
@pytest.mark.parametrize("log_s", [-1e-11, -0.7, -60])
@np.errstate(all="ignore")
@pytest.mark.slow
def test_negbin_keeps_its_digits(eta, cure_logit, log_s):
    def exact(s, c, d):
        cure, dispersion = 1 / (1 + mpmath.exp(-c)), mpmath.exp(d) - 1
        return -mpmath.log(mpmath.exp(s) - cure**-dispersion * mpmath.expm1(s)) / dispersion

    def exact_slope(s, c, d):
        cure, dispersion = 1 / (1 + mpmath.exp(-c)), mpmath.exp(d) - 1
        return mpmath.log((cure**-dispersion - 1) / dispersion) + (1 + dispersion) * exact(s, c, d)

    negbin, names = registry().structure("negbin"), ["log_s", "cure", "dispersion"]
    with mpmath.workdps(90):
        at = (mpmath.mpf(log_s), mpmath.mpf(cure_logit), mpmath.log1p(eta))
        for method, function in (("survival_derivatives", exact), ("slope_derivatives", exact_slope)):
            found = getattr(negbin, method)(np.array([log_s]), np.array([cure_logit], float), 2, np.array([eta]))
            # Terms as large as the logit cancel.
            assert found.value[0] == pytest.approx(float(function(*at)), rel=1e-10, abs=1e-15 * abs(cure_logit))
            for key, entry in [*(((name,), each) for name, each in found.first.items()), *found.second.items()]:
                expected = float(mpmath.diff(function, at, [key.count(name) for name in names], h=1e-25))
                # The chain rule multiplies it by derivatives of log S*, which are as small as that is.
                size = min(-log_s, 1) ** key.count("log_s")
                assert entry[0] * size == pytest.approx(expected * size, rel=1e-6, abs=1e-7), (method, key)
