"""Replicates of each kind: that they are observed as the sample was, fitted to their maxima and rightly scored."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import curekit
from tests.internals.engine import Task, draw_block, make_scheme, run_task
from tests.kinds.cases import INTERVALS, RELATIVE, cohort, likelihood, maximum, other_cumulative, other_hazard
from tests.samples import fits_of

pytestmark = pytest.mark.usefixtures("only_the_fit")

STEPS = np.arange(1, 41)
VISITS = {
    "jittered": lambda rng, n: 0.5 * STEPS + rng.uniform(-0.1, 0.1, (n, 40)),
    "random": lambda rng, n: rng.exponential(0.5, (n, 40)).cumsum(axis=1),
    "widening": lambda rng, n: (0.2 * 1.3**STEPS * rng.uniform(0.9, 1.1, (n, 40))).cumsum(axis=1),
    "missed": lambda rng, n: np.where(rng.random((n, 40)) < 0.3, np.inf, 0.25 * STEPS),
    "one each": lambda rng, n: rng.uniform(0, 4, (n, 1)),
}


def task_of(frame, rows, **options):
    sample = curekit.fit(frame, model="exponential", **options)._run.sample(None)
    fits = fits_of(sample, "weibull,loglogistic")
    return Task(sample, fits, [], make_scheme(sample, "auto"), "weibull", (1,), [(0, rows)])


@pytest.mark.parametrize("kind", VISITS)
def test_a_replicates_intervals_are_like_those_of_another_sample(kind):
    drawn = draw_block(task_of(cohort(3000, visits=VISITS[kind]), 5, **INTERVALS), 0, 5)
    fresh = cohort(15000, seed=1, visits=VISITS[kind])
    event, found = drawn["event"], np.isfinite(fresh["upper"])
    pairs = [
        (drawn["lower"][event], fresh["lower"][found]),
        (drawn["time"][event], fresh["upper"][found]),
        ((drawn["time"] - drawn["lower"])[event], (fresh["upper"] - fresh["lower"])[found]),
        (drawn["time"][~event], fresh["lower"][~found]),
    ]
    # The sample of 3,000 is itself about 0.03 from its population.
    assert max(stats.ks_2samp(a.round(6), b.round(6), method="asymp").statistic for a, b in pairs) < 0.05


def test_a_known_schedule_is_kept_and_a_wrong_one_is_refused():
    schedule = [0.25, 0.5, 1, 2, 3, 5, 7]
    frame = cohort(200, visits=lambda rng, n: np.tile(schedule, (n, 1)))
    drawn = draw_block(task_of(frame, 20, visits=schedule, **INTERVALS), 0, 20)
    pairs = set(zip(drawn["lower"][drawn["event"]], drawn["time"][drawn["event"]], strict=True))
    assert pairs == set(zip([0, *schedule], schedule, strict=False))
    with pytest.raises(curekit.InputError, match="Correct the times of --visits and their unit"):
        curekit.fit(frame, model="weibull", visits=[12 * each for each in schedule], **INTERVALS)


def test_one_inspection_is_kept():
    task = task_of(cohort(100, visits=VISITS["one each"]), 10, **INTERVALS)
    assert (draw_block(task, 0, 10)["time"] == task.sample.time).all()


def test_one_odd_row_gives_the_others_no_further_visits():
    frame = cohort(100, visits=VISITS["one each"])
    frame.loc[0, ["lower", "upper"]] = 1.0, 2.0
    drawn = draw_block(task_of(frame, 10, **INTERVALS), 0, 10)
    assert set(drawn["lower"][drawn["event"]]) <= {0, 1}


def test_a_replicate_that_is_fitted_best_by_a_step_is_a_boundary():
    frame = cohort(60, visits=VISITS["one each"])
    replicates = curekit.compare(frame, models="weibull", replicates=99, seed=1, **INTERVALS).replicates
    steps = replicates["fit.weibull.estimate.k"] > 50
    assert steps.any() and (replicates["status"][steps] == "boundary").all()
    assert not (replicates["status"] == "failed").any()


def test_daily_visits_do_not_make_a_long_walk():
    frame = cohort(200)
    frame = frame.assign(lower=frame["time"] // 1e-4 * 1e-4)
    drawn = draw_block(
        task_of(frame.assign(upper=np.where(frame["event"], frame["lower"] + 1e-4, np.inf)), 5, **INTERVALS), 0, 5
    )
    assert_allclose(np.median((drawn["time"] - drawn["lower"])[drawn["event"]]), 1e-4, rtol=1e-3)


def test_subjects_die_of_other_causes_at_their_own_rates():
    task = task_of(cohort(200, mortal=True), 400, entry="entry", **RELATIVE)
    columns = task.sample.observation.columns()
    frame = pd.DataFrame(columns).assign(sex=np.where(columns["sex"], "male", "female"))
    drawn = task.sample.observation.replicate(
        np.random.default_rng(0),
        task.sample.seen,
        lifetime=np.full((400, 200), np.inf),
        censoring=np.full((400, 200), 6.0),
    )
    dying = -np.expm1(other_cumulative(frame, columns["entry"]) - other_cumulative(frame, 6))
    assert (drawn["time"] > columns["entry"]).all()
    assert stats.chi2.sf((400 * (drawn["event"].mean(axis=0) - dying) ** 2 / dying / (1 - dying)).sum(), 200) > 0.001


@pytest.mark.parametrize(("options", "mortal"), [(INTERVALS, False), (RELATIVE, True), (INTERVALS | RELATIVE, True)])
def test_each_replicate_reaches_scipys_maximum(options, mortal):
    task = task_of(cohort(400, mortal=mortal), 3, **options)
    drawn, found, columns = draw_block(task, 0, 3), run_task(task), task.sample.observation.columns()
    for row, (time, event) in enumerate(zip(drawn["time"], drawn["event"], strict=True)):
        frame = pd.DataFrame(columns).assign(sex=np.where(columns.get("sex", np.zeros(400)), "male", "female"))
        frame = frame.assign(lower=drawn.get("lower", drawn["time"])[row], upper=np.where(event, time, np.inf))
        for name in task.fits:
            expected = maximum(likelihood(frame, name, mortal=mortal), 3)[1]
            assert found[f"fit.{name}.loglik"][row] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("intervals", [False, True])
def test_the_smooth_components_are_scores_beside_other_causes(intervals):
    frame = cohort(60, mortal=True)
    options = RELATIVE | (INTERVALS if intervals else {}) | {"entry": "entry", "statistic": "smooth"}
    result = curekit.compare(frame, models="weibull", replicates=19, seed=1, **options)
    k, lam, cure = (result.estimates[name] for name in ("k", "lam", "cure"))
    lower, end = (
        (frame["lower"], frame["upper"].where(frame["upper"] < np.inf, frame["lower"]))
        if intervals
        else [frame["time"]] * 2
    )
    event = np.isfinite(frame["upper"]) if intervals else frame["event"]
    spared = np.exp(other_cumulative(frame, lower) - other_cumulative(frame, end))

    def loglik(tilt, order):
        def survival(t):
            areas = [
                integrate.quad(lambda u: special.eval_sh_legendre(order, u), 0, 1 - s)[0] for s in np.exp(-lam * t**k)
            ]
            return cure + (1 - cure) * (np.exp(-lam * t**k) - tilt * np.array(areas))

        density = (1 - cure) * stats.weibull_min.pdf(end, k, scale=lam ** (-1 / k))
        density *= 1 + tilt * special.eval_sh_legendre(order, 1 - np.exp(-lam * end**k))
        exact = density + other_hazard(frame, end.to_numpy()) * survival(end)
        chance = np.where(event, survival(lower) - spared * survival(end) if intervals else exact, survival(lower))
        return np.log(chance / survival(frame["entry"])).sum()

    for order in (3, 6):
        found = result._run.tables["observed"][f"statistic.smooth.component.{order}"][0]
        assert found == pytest.approx((loglik(1e-5, order) - loglik(-1e-5, order)) / 2e-5, abs=1e-5)
