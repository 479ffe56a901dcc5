"""The block engine against a plain loop over the same replicates."""

import numpy as np
import pytest
from attrs import evolve

import curekit
from curekit_families.piecewise import Piecewise
from curekit_families.weibull import Weibull
from curekit_statistics.paper import Paper
from tests import oracle
from tests.internals.engine import (
    Bootstrap,
    Rounded,
    Task,
    coarser,
    draw_block,
    draw_usable,
    fit_all,
    make_part,
    make_scheme,
    run_side_by_side,
    run_task,
    split,
)
from tests.internals.inputs import load_example
from tests.samples import fits_of, make_sample, regression_frame, sample_of, weibull_sample

NAMES = ["weibull", "gompertz", "loglogistic"]


def task_for(sample, fits, null, rows):
    return Task(sample, fits, [], make_scheme(sample, "auto"), null, (1,), [(0, rows)])


def assert_agrees_with_a_loop(task, features=lambda time: {}):
    columns = run_task(task)
    for row, (time, event) in enumerate(zip(*draw_block(task, *task.blocks[0]).values(), strict=True)):
        loglik = {name: oracle.fit(name, time, event, **features(time))[1] for name in task.fits}
        for name, values in loglik.items():
            # SciPy stops a little short of a boundary, so only it may be the lower one.
            assert -1e-6 < columns[f"fit.{name}.loglik"][row] - values.sum() < 1e-3
        q = np.max([values for name, values in loglik.items() if name != task.null], axis=0) - loglik[task.null]
        assert columns["q_mean"][row] == pytest.approx(q.mean(), abs=2e-5)
        assert columns["q_sd"][row] == pytest.approx(q.std(ddof=1), abs=2e-4)
    return columns


@pytest.mark.parametrize("null", NAMES)
def test_interior_fits(null):
    sample = weibull_sample(100, k=2.6, lam=1.4)
    assert_agrees_with_a_loop(task_for(sample, fits_of(sample, NAMES), null, 5))


@pytest.mark.parametrize(
    ("sample", "name"),
    [
        (weibull_sample(100, k=0.75), "gompertz"),
        (weibull_sample(100, lam=0.4, cure=0, follow_up=(1, 4)), "loglogistic"),
    ],
    ids=["xi at 0", "cure at 0"],
)
def test_replicates_leave_the_observed_fits_boundary(sample, name):
    fits = fits_of(sample, NAMES)
    assert fits[name].status == "boundary"
    columns = assert_agrees_with_a_loop(task_for(sample, fits, name, 12))
    assert set(columns[f"fit.{name}.status"]) == {"converged", "boundary"}


def test_covariates_and_entry():
    sample = sample_of(regression_frame(150), ["arm", "age"], entry=True)
    fits = fits_of(sample, ["weibull", "loglogistic"], cure="arm + age", latency="arm + age")
    columns = sample.covariates.to_numpy()
    task = task_for(sample, fits, "weibull", 3)
    assert (draw_block(task, 0, 50)["time"] > sample.seen.entry).all()
    assert_agrees_with_a_loop(task, lambda time: {"entry": sample.seen.entry, "latency": columns, "cure": columns})


def test_rounded_times():
    exact = weibull_sample(200)
    sample = make_sample(np.floor(exact.time * 4) / 4, exact.event, grid=Rounded(0.25))
    task = task_for(sample, fits_of(sample, NAMES), "weibull", 3)
    assert not (draw_block(task, 0, 20)["time"] % 0.25).any()
    assert_agrees_with_a_loop(task, lambda time: {"interval": (time, time + 0.25)})


def minimal(family):
    """Cut down to the four required methods, so that nothing tells of any cuts."""
    members = {name: getattr(family, name) for name in ("log_survival", "log_density", "sample", "initial")}
    return type("Minimal", (curekit.Distribution,), {"name": "minimal", "parameters": family.parameters, **members})()


def sharp_sample(n):
    """The log times have a Laplace distribution, whose peak no polynomial follows."""
    rng = np.random.default_rng(0)
    lifetime, censoring = np.exp(rng.laplace(0, 0.5, n)), rng.uniform(3, 8, n)
    lifetime[rng.random(n) < 0.3] = np.inf
    return make_sample(np.minimum(lifetime, censoring), lifetime <= censoring)


def rounded(sample, step):
    return make_sample(np.floor(sample.time / step) * step, sample.event, grid=Rounded(step))


BY_ARM = {"cure": "arm", "latency": "arm"}
# The first model is the null.
WITH_NODES = {
    "plain": (weibull_sample(600), NAMES, {}),
    "a long plateau": (weibull_sample(300, k=3, follow_up=(0, 60)), NAMES, {}),
    "short follow-up": (weibull_sample(600, follow_up=(0.3, 1.2)), NAMES, {}),
    "no cure": (weibull_sample(600, lam=0.1, cure=0), NAMES, {}),
    "entry": (sample_of(regression_frame(600), entry=True), NAMES, {}),
    "rounded": (rounded(weibull_sample(900, lam=4, follow_up=(0, 20)), 0.05), NAMES, {}),
    "a factor": (sample_of(regression_frame(600), ["arm"], entry=True), NAMES, BY_ARM),
    "a factor that stretches time": (sample_of(regression_frame(600), ["arm"]), [minimal(Weibull()), "gamma"], BY_ARM),
    "cuts": (weibull_sample(600, follow_up=(1, 3)), "gamma,piecewise", {}),
    "cuts in a large sample": (weibull_sample(2000, follow_up=(0.1, 3)), "weibull,piecewise", {}),
    "hidden cuts": (weibull_sample(600, k=3, follow_up=(0.2, 3)), [minimal(Piecewise([0.5, 1])), "weibull"], {}),
    "a sharp peak": (sharp_sample(500), "genf,loglogistic", {}),
}


@pytest.mark.parametrize("case", WITH_NODES)
@pytest.mark.slow
def test_nodes_change_no_maximum(case, monkeypatch):
    sample, models, formulas = WITH_NODES[case]
    fits = fits_of(sample, models, **formulas)
    task = task_for(sample, fits, next(iter(fits)), 10 if "genf" in fits else 40)
    withheld = []
    monkeypatch.setattr("tests.internals.engine.fitting.coarser", lambda *given: withheld.append(coarser(*given)) or [])
    plain = run_task(task)
    monkeypatch.undo()
    assert withheld and all(withheld)
    found = run_task(task)
    for label in fits:
        np.testing.assert_allclose(found[f"fit.{label}.loglik"], plain[f"fit.{label}.loglik"], atol=1e-4, rtol=0)
    np.testing.assert_allclose(found["q_mean"], plain["q_mean"], atol=2e-5)


def test_nodes_hide_no_maximum_on_the_way_to_a_limit(monkeypatch):
    sample = sample_of(load_example("gbsg"))
    fits = fits_of(sample, "piecewise,genf")
    # In these replicates the peak is so sharp that the nodes lead past it, to q = −12.
    seen = draw_usable(task_for(sample, fits, "piecewise", 83))[0].take(np.array([30, 41]))
    with np.errstate(all="ignore"):
        found = fit_all(fits, seen)["genf"]
        monkeypatch.setattr("tests.internals.engine.fitting.coarser", lambda *given: [])
        plain = fit_all(fits, seen)["genf"]
    np.testing.assert_allclose(found.loglik, plain.loglik, atol=1e-4, rtol=0)
    assert not found.problem.space.degenerate(found.search.x).any()


def test_the_subjects_overrule_nodes_that_agree_on_a_wrong_answer(monkeypatch):
    def stretched(batch, strata, breaks):
        events, *others = batch.parts
        late = evolve(batch, parts=(make_part(events.role, 0, 1.05 * events.t, events.weight, None), *others))
        return coarser(late, strata, breaks)[:2]

    sample = weibull_sample(300)
    monkeypatch.setattr("tests.internals.engine.fitting.coarser", stretched)
    assert_agrees_with_a_loop(task_for(sample, fits_of(sample, NAMES), "weibull", 3))


def test_a_replicate_never_scores_below_a_nested_candidate():
    sample = weibull_sample(40, follow_up=(0.5, 3))
    columns = run_task(task_for(sample, fits_of(sample, "weibull,lognormal,gengamma"), "lognormal", 30))
    for inner in ("weibull", "lognormal"):
        assert (columns["fit.gengamma.loglik"] > columns[f"fit.{inner}.loglik"] - 1e-5).all()


def test_replicates_with_too_few_events_fail_in_place():
    sample = make_sample(np.array([1.0, 2, *[9] * 20]), np.arange(22) < 2)
    task = task_for(sample, fits_of(sample, "weibull,loglogistic"), "weibull", 60)
    events = draw_block(task, 0, 60)["event"].sum(axis=1)
    columns = run_task(task)
    assert 0 < (events < 2).sum() < 60
    np.testing.assert_array_equal(columns["status"] == "failed", events < 2)
    np.testing.assert_array_equal(np.isnan(columns["q_mean"]), events < 2)


STACKED = {
    "on nodes": ([weibull_sample(200), weibull_sample(200, follow_up=(0.5, 3))], NAMES),
    "with finite differences": ([weibull_sample(200)] * 2, "gamma,lognormal:nonmixture"),
    "some unusable": ([make_sample(np.array([1.0, 2, 3, *[9] * 20]), np.arange(23) < 3)], "weibull,loglogistic"),
    "counts": ([weibull_sample(3000), weibull_sample(3000, follow_up=(0.5, 3))], NAMES),
    "many shapes": ([weibull_sample(120)], "weibull,gengamma"),
}


@pytest.mark.parametrize("case", STACKED)
def test_tasks_that_are_searched_side_by_side_give_what_each_gives_alone(case):
    samples, models = STACKED[case]
    tasks = [
        task
        for seed, sample in enumerate(samples)
        for task in Bootstrap(sample, fits_of(sample, models), [Paper()], "exponential", 20, (seed + 1,)).tasks
    ]
    for task, together in zip(tasks, run_side_by_side(tasks), strict=True):
        alone = run_task(task)
        assert list(together) == list(alone)
        assert (alone["status"] == "failed").any() == (case == "some unusable")
        for name in alone:
            np.testing.assert_array_equal(together[name], alone[name], err_msg=name)


@pytest.mark.parametrize(("n", "replicates"), [(10, 1), (250, 499), (7150, 499), (10**6, 20)])
def test_the_blocks_hold_every_replicate_once(n, replicates):
    blocks = [block for task in split(n, replicates) for block in task]
    assert sum(rows for _, rows in blocks) == replicates
    assert [number for number, _ in blocks] == list(range(len(blocks)))
    assert min(rows for _, rows in blocks) >= 1
