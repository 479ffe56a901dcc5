"""Times that are taken as exact, although they are rounded or heaped."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import curekit
from tests.internals.engine import find_heaps

pytestmark = pytest.mark.usefixtures("only_the_fit")


def draw(n, median, k=1.0, seed=0):
    """Times and events, with Weibull lifetimes and 30% cured."""
    rng = np.random.default_rng(seed)
    lifetime = np.where(rng.random(n) < 0.3, np.inf, median * (rng.exponential(size=n) / np.log(2)) ** (1 / k))
    censoring = rng.uniform(3 * median, 8 * median, n)
    return np.minimum(lifetime, censoring), lifetime <= censoring


def advice(run, **options):
    with pytest.raises(curekit.InputError) as refusal:
        run(**options)
    step, way = re.search(r"--resolution (\S+) --rounding (\w+)", str(refusal.value)).groups()
    return {"resolution": step, "rounding": way}


def shape_from_intervals(lower, upper, event):
    def minus_loglik(x):
        def survival(t):
            return x[2] + (1 - x[2]) * np.exp(-((t / x[1]) ** x[0]))

        return -np.log(np.where(event, survival(lower) - survival(upper), survival((lower + upper) / 2))).sum()

    bounds = [(0.3, 4), (1e-3, None), (0.05, 0.6)]
    return minimize(minus_loglik, [1, np.median(upper[event]), 0.3], method="Nelder-Mead", bounds=bounds).x[0]


def jitter(size, sd):
    return np.random.default_rng(1).normal(0, sd, size)


@pytest.mark.parametrize(
    ("record", "step", "written", "way"),
    [
        (lambda t, event: np.floor(t), 0.25, "0.25", "down"),
        (lambda t, event: np.rint(t), 30, "30", "nearest"),
        (lambda t, event: np.ceil(t), 365.25 / 12, "30.4375", "up"),
        (lambda t, event: np.floor(t) + 0.5 + jitter(t.size, 0.03), 1 / 12, "1/12", "down"),
        (lambda t, event: np.where(event, np.ceil(t) + jitter(t.size, 0.1), t), 3, "3", "up"),
        (lambda t, event: np.maximum(np.floor(t), 0.5), 1, "1", "down"),
    ],
    ids=["completed", "nearest", "months in days", "mid-month", "jittered visits", "zeros replaced"],
)
def test_the_advice_of_a_refusal_gives_the_fit_to_the_true_intervals(record, step, written, way):
    steps, event = draw(3000, 2.5, k=0.9)
    given = {"time": record(steps, event) * step, "event": event, "model": "weibull"}
    advised = advice(curekit.fit, **given)
    assert advised == {"resolution": written, "rounding": way}
    lower = np.rint(steps) - 0.5 if way == "nearest" else np.floor(steps)
    expected = shape_from_intervals(np.maximum(lower, 0), lower + 1, event)
    assert curekit.fit(**given, **advised).parameters.set_index("parameter").loc["k", "estimate"] == pytest.approx(
        expected, abs=1e-3
    )


def test_a_fine_grid_is_refused_only_for_a_rejection_that_it_causes():
    time, event = draw(20_000, 50)
    given = {"time": np.ceil(time), "event": event, "models": "weibull"}
    assert not any("resolution" in text for text in curekit.fit(**given).warnings)
    given |= {"replicates": 39, "seed": 1, "jobs": 1}
    assert curekit.compare(**given, resolution=0).rejected
    assert advice(curekit.compare, **given) == {"resolution": "1", "rounding": "up"}
    assert curekit.compare(**given | {"models": "loglogistic"}).rejected


def test_a_resolution_in_the_wrong_unit_is_refused():
    time, event = draw(1000, 4)
    given = {"time": np.floor(time), "event": event, "model": "weibull", "resolution": "1/12"}
    assert advice(curekit.fit, **given) == {"resolution": "1", "rounding": "down"}


def test_many_events_at_time_zero_are_refused_and_can_be_left_out():
    time, event = draw(300, 400)
    frame = pd.DataFrame({"time": np.append(np.zeros(33), np.ceil(time)), "event": np.append(np.ones(33), event)})
    with pytest.raises(curekit.InputError, match=r'33 of 333 .* --where "time>0".* --resolution'):
        curekit.fit(frame, model="weibull")
    assert curekit.fit(frame, model="weibull", where="time>0").loglik == curekit.fit(frame[33:], model="weibull").loglik


def test_exact_times_go_with_a_background_hazard():
    time, event = draw(1000, 3)
    given = {"time": np.ceil(time), "event": event, "background_hazard": np.full(1000, 1e-3), "model": "weibull"}
    with pytest.raises(curekit.InputError, match="--life-table in place of --background-hazard"):
        curekit.fit(**given)
    assert curekit.fit(**given, resolution=0).status == "converged"


@pytest.mark.parametrize("n", [30, 300, 5000])
def test_smooth_times_have_no_heaps(n):
    rng = np.random.default_rng(n)
    two_modes = np.abs(rng.normal(rng.choice([2, 8], n)))
    for times in (rng.weibull(0.5, n), rng.weibull(5, n), rng.uniform(0, 1, n), two_modes, np.repeat(two_modes, 5)):
        assert find_heaps(times) is None
