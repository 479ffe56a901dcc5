"""The likelihood and its derivatives against the oracle, for every combination of its features."""

import numpy as np
import pytest
from attrs import evolve

import curekit
from tests import oracle
from tests.internals.engine import (
    Likelihood,
    Model,
    ObservationScheme,
    Rounded,
    for_subjects,
    linked_structure,
    make_batch,
    resolve_candidates,
)
from tests.samples import regression_frame, sample_of


class PlainWeibull(curekit.Distribution):
    name = "plain"
    parameters = (curekit.Parameter("k", curekit.POSITIVE), curekit.Parameter("lam", curekit.POSITIVE))
    covariate_parameters = ("lam",)

    def log_survival(self, t, k, lam):
        return oracle.weibull(t, k, lam)[1]

    def log_density(self, t, k, lam):
        return oracle.weibull(t, k, lam)[0]

    def sample(self, rng, size, k, lam):
        return rng.weibull(k, size) / lam ** (1 / k)

    def initial(self, event_times):
        return {"k": 1.0, "lam": 1.0}


class StretchedWeibull(PlainWeibull):
    covariate_parameters = ()


def likelihood_of(sample, family, structure, covariates):
    formula = "arm + age" if covariates else None
    cure = formula if linked_structure(structure).has_cure else None
    (candidate,) = resolve_candidates([{"model": family, "structure": structure}], cure=cure, latency=formula)
    model = for_subjects(candidate, sample.covariates)
    batch = make_batch(sample.seen, 1.0, keep_subjects=covariates)
    return Likelihood.of(model, batch)


def slopes(function, points, step=1e-5):
    """Central differences, on a new first axis. The function takes all of the points, (size, ...), at once."""
    moves = step * np.eye(len(points)).reshape(len(points), -1, *[1] * (points.ndim - 1))
    return (function(points[:, None] + moves) - function(points[:, None] - moves)) / (2 * step)


@pytest.mark.parametrize("family", ["weibull", "gompertz", "loglogistic", PlainWeibull()], ids=str)
@pytest.mark.parametrize("structure", ["mixture", "nonmixture", "nocure"])
@pytest.mark.parametrize("covariates", [False, True])
@pytest.mark.parametrize("entry", [False, True])
@pytest.mark.parametrize("rounded", [False, True])
@np.errstate(all="ignore")
def test_values_and_derivatives_match_the_oracle(family, structure, covariates, entry, rounded):
    frame = regression_frame(60)
    if rounded:
        frame["time"] = np.floor(frame["time"] * 2) / 2
    sample = sample_of(frame, ["arm", "age"], entry, Rounded(0.5) if rounded else None)
    likelihood = likelihood_of(sample, family, structure, covariates)
    model = likelihood.model
    centred = (sample.covariates - sample.covariates.mean()).to_numpy()
    features = {
        "structure": structure,
        "entry": sample.seen.entry,
        "latency": centred if covariates else None,
        "cure": centred if covariates and structure != "nocure" else None,
        "interval": (np.maximum(sample.time, sample.seen.entry if entry else 0), sample.time + 0.5)
        if rounded
        else None,
    }

    def expected(point):
        free = np.tensordot(model.to_coefficients, point, 1)[..., None]
        if structure != "nocure":
            free[2] = curekit.UNIT.to_real(model.structure.link.transform.from_real(free[2]))
        name = family if isinstance(family, str) else "weibull"
        return oracle.pointwise(name, free, sample.time, sample.event, **features)

    point = np.array([0.1, -0.9, -0.3, 0.2, -0.1, 0.3, 0.15])[: model.size]
    steps = np.full((model.size, 1), 1e-4)
    value, gradient, information = likelihood.derivatives(point[:, None], steps)

    np.testing.assert_allclose(likelihood.pointwise(point[:, None])[0], expected(point), rtol=1e-9)
    assert value[0] == pytest.approx(expected(point).sum(), rel=1e-10)
    np.testing.assert_allclose(
        likelihood.scores(point[:, None], steps)[0], slopes(expected, point), rtol=1e-5, atol=1e-6
    )
    np.testing.assert_allclose(gradient[:, 0], slopes(expected, point).sum(axis=1), rtol=1e-5, atol=1e-5)
    hessian = slopes(lambda at: slopes(lambda x: expected(x).sum(axis=-1), at, 3e-4).swapaxes(0, 1), point, 3e-4)
    np.testing.assert_allclose(information[:, :, 0], -hessian, rtol=1e-4, atol=1e-3)
    flat = evolve(likelihood, curved=False).derivatives(point[:, None], steps)
    for found, full in zip(flat, (value, gradient, 0), strict=True):
        np.testing.assert_allclose(found, full, atol=1e-9)


def test_stretching_time_is_the_weibulls_own_effect_on_another_scale():
    sample = sample_of(regression_frame(60), ["arm", "age"], entry=True)
    shifted, stretched = (likelihood_of(sample, family, "mixture", True) for family in ("weibull", StretchedWeibull()))
    point = np.array([0.4, -0.5, -0.3, 0.2, -0.1, 0.3, 0.15])

    def as_shift(at):
        return np.concatenate([at[:3], -np.exp(at[0]) * at[3:5], at[5:]]).reshape(7, -1)

    value, gradient, _ = stretched.derivatives(point[:, None], np.full((7, 1), 1e-4))
    assert value == pytest.approx(shifted.value(as_shift(point)))
    np.testing.assert_allclose(gradient[:, 0], slopes(lambda at: shifted.value(as_shift(at)), point), rtol=1e-5)


@pytest.mark.parametrize("decimals", [0, 12], ids=["pooled ties", "distinct times"])
def test_rows_of_a_block_do_not_affect_each_other(decimals):
    rng = np.random.default_rng(1)
    time = np.round(rng.exponential(2, (5, 40)) + 1, decimals)
    event = rng.random((5, 40)) < np.array([[0.1], [0.5], [0.9], [1.1], [0.5]])
    time[4, ~event[4]] = 0
    model = Model(resolve_candidates("weibull")[0], 1.0)
    points = rng.normal(0, 0.3, (3, 5))
    found = Likelihood.of(model, make_batch(ObservationScheme.of({}, {}).see(time, event), 1.0, keep_subjects=False))
    with np.errstate(all="ignore"):
        expected = np.array([oracle.pointwise("weibull", points[:, r], time[r], event[r]) for r in range(5)])
    np.testing.assert_allclose(found.pointwise(points), expected, atol=1e-12)
    np.testing.assert_allclose(found.take([3, 1]).value(points[:, [3, 1]]), expected.sum(axis=1)[[3, 1]])
