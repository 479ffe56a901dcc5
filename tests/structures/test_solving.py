"""A structure that solves for something at each value of its parameters."""

import cloudpickle
import numpy as np
import pytest
from scipy import stats

import curekit
from tests.benchmarks.solved_structure import ComPoisson, by_brent
from tests.internals.engine import grouped_by_point
from tests.structures.cases import Geometric

pytestmark = pytest.mark.usefixtures("only_the_fit")


@pytest.mark.parametrize("shape", [(1, 1), (6, 1), (6, 40), (1, 40), (40,)])
@pytest.mark.parametrize("levels", [1, 3, 1000])
def test_grouping_changes_no_value(shape, levels):
    rng = np.random.default_rng(0)
    x, a = rng.random((6, 40)), rng.choice([np.nan, np.inf, *range(levels)], shape)
    for b in (2.0, rng.integers(2, size=(6, 1))):
        np.testing.assert_array_equal(grouped_by_point(lambda x, a, b: x * a + b, x, [a, b]), x * a + b)


def test_subjects_who_share_a_cure_fraction_share_the_work():
    asked = []

    class Counting(Geometric):
        def log_survival(self, log_s, cure):
            asked.append((np.size(cure), np.size(log_s)))
            return super().log_survival(log_s, cure)

    curekit.fit(example="melanoma", model={"model": "exponential", "structure": Counting()}, cure="ulcer")
    points, values = np.sum(asked, axis=0)
    assert points < values / 15


def test_a_remembered_function_runs_once_for_each_point():
    met = []

    class Solver:
        @curekit.once_per_point
        def power(self, base, exponent):
            met.append((base, exponent))
            return base**exponent

    solver, base = Solver(), np.array([[2.0], [3.0], [2.0]])
    for _ in range(2):
        np.testing.assert_array_equal(solver.power(base, [1, 2, 1]), base ** [1, 2, 1])
    assert len(met) == 4
    assert cloudpickle.loads(cloudpickle.dumps(solver)).power(4.0, exponent=0.5) == 2


@pytest.mark.slow
def test_com_poisson_is_the_poisson_and_the_geometric_at_those_values():
    structure = ComPoisson(curekit.once_per_point(by_brent))
    for nu, other in ((1.0, "nonmixture"), (1e-9, Geometric())):
        own = {"model": "exponential", "structure": structure, "fixed": {"nu": nu, "cure": 0.6}}
        fits = curekit.fit(example="melanoma", models=[own, own | {"structure": other, "fixed": {"cure": 0.6}}])
        assert fits.models["loglik"][0] == pytest.approx(fits.models["loglik"][1], abs=1e-6)


def test_a_slope_that_is_wrong_only_at_the_estimate_is_refused():
    class CutShort(Geometric):
        def log_slope(self, log_s, cure):
            return super().log_slope(log_s, cure) + 5 * np.maximum(0.2 - cure, 0) ** 2

    times = stats.expon.ppf(np.linspace(0.01, 0.99, 50))
    fit = curekit.fit(time=times, event=times < 3, model={"model": "exponential", "structure": CutShort()})
    assert fit.status == "failed"
    assert "at the estimate, a log_slope" in fit.models["reason"][0]
