"""The spline that is flat from its last knot on, against Andersson and others' own basis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import curekit
from curekit.testing import check_distribution
from curekit_families.curespline import CureSpline
from tests.kinds.cases import cohort

FRAME, KNOTS = cohort(300), [0.1, 0.8, 2, 7]


def backward_basis(t):
    """The columns of the log cumulative hazard, and their slopes in log time."""
    (first, *inner, last), x = np.log(KNOTS), np.log(t)[:, None]
    share = (last - np.array(inner)) / (last - first)

    def terms(power):
        own, low, high = (np.maximum(np.array(knot) - x, 0) ** power for knot in (inner, first, last))
        return own - share * low - (1 - share) * high

    return np.column_stack([np.ones_like(t), terms(3)]), np.column_stack([0 * t, -3 * terms(2)])


def test_the_fit_is_the_maximum_in_the_published_basis_and_survival_ends_at_cure():
    t, event = FRAME["time"].to_numpy(), FRAME["event"].to_numpy()
    values, slopes = backward_basis(t)

    def loss(gamma):
        log_hazard = np.log(np.maximum(slopes[event] @ gamma, 1e-300) / t[event]) + values[event] @ gamma
        return np.exp(values @ gamma).sum() - log_hazard.sum()

    best = optimize.minimize(loss, [0, 0.05, 0.05], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9})
    result = curekit.fit(FRAME, model={"model": "curespline", "knots": KNOTS})
    assert result.loglik == pytest.approx(-best.fun, abs=1e-5)
    table = result.predict([7, 70], models="curespline", quantities="cure,survival")
    assert_allclose(table["estimate"], np.exp(-np.exp(best.x[0])), rtol=1e-5)


def test_the_last_knot_is_the_end_of_follow_up_and_never_an_event():
    for frame, ratio in ((FRAME, 1), (FRAME.assign(event=FRAME["event"] | (FRAME["time"] > 8.5)), 1.01)):
        (model,) = curekit.fit(frame, model="curespline:nocure").to_dict()["groups"][0]["models"]
        assert model["status"] != "failed" and model["settings"]["knots"][-1] == ratio * frame["time"].max()


def test_too_few_knots_are_refused():
    with pytest.raises(curekit.InputError, match="three or more different times"):
        CureSpline([1, 5])


@pytest.mark.slow
def test_it_passes_the_checks_of_a_plugin():
    assert "checks hold" in str(check_distribution(CureSpline()))
