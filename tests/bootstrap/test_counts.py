"""Replicates as counts, against formulas and against single subjects; and the few competitors of a large set."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import expit

import curekit
from tests.internals.engine import Bootstrap, draw_block, draw_usable, on_subjects, run_task, settings
from tests.samples import fits_of, make_sample, run_tests, weibull_sample

TRUTH = {"model": "weibull", "parameters": {"k": 1.5, "lam": 0.7}, "cure": 0.3}
FOLLOWED = {"uniform": [0.2, 4]}
TWO_CAUSES = {"k[1]": 1.0, "lam[1]": 0.8, "k[2]": 1.7, "lam[2]": 0.3, "share[1]": 0.3, "share[2]": 0.4}
SEVEN = ["weibull", "gompertz", "loglogistic", "lognormal", "exponential", "weibull:nocure", "lognormal:nocure"]


def statistics(*names):
    return settings.resolve_statistics(names)


def task_of(sample, fits, censoring="conditional", rows=400, statistic="omnibus"):
    return Bootstrap(sample, fits, statistics(statistic), censoring, rows, (1,), ["weibull"]).tasks[0]


def sample_from(frame, **options):
    return curekit.fit(frame, model="exponential", **options)._run.sample(None)


def arms(n):
    """Follow-up is much shorter in one arm, so the censoring scheme has Cox's model."""
    rng = np.random.default_rng(1)
    arm = rng.integers(0, 2, n)
    lifetime = np.where(rng.random(n) < expit(arm - 1), np.inf, rng.weibull(1.5, n) * (1 + arm))
    censoring = rng.exponential(2 + 4 * arm)
    frame = pd.DataFrame({"arm": np.array(["a", "b"])[arm]})
    return make_sample(np.minimum(lifetime, censoring), lifetime <= censoring, covariates=frame)


def case(name, n=1200):
    draw = curekit.simulate
    if name == "arms":
        return arms(n), {"cure": "arm", "latency": "arm"}
    if name == "causes":
        frame = draw("weibull+weibull", TWO_CAUSES, cure=0.3, n=n, follow_up=FOLLOWED, seed=1)
        return sample_from(frame, event="cause", causes="1,2"), {"causes": ["1", "2"]}
    if name == "visits":
        frame = draw(**TRUTH, n=n, follow_up=FOLLOWED | {"visits": {"every": 0.5}}, seed=1)
        return sample_from(frame, lower="lower", upper="upper"), {}
    if name == "nobody censored":
        return weibull_sample(n, cure=0, follow_up=(90, 99)), {}
    rounded = {"resolution": 0.5, "rounding": name} if name in ("down", "nearest", "up") else {}
    return sample_from(draw(**TRUTH, n=n, follow_up=FOLLOWED, seed=1, **rounded), **rounded), {}


def totals(seen, group):
    """For each replicate, a few sums over its subjects."""
    time, event = seen.exit, seen.event
    values = [event, event * np.log(time), event * time, ~event * time, ~event * time**2, event * group, group * time]
    values += [] if seen.cause is None else [(seen.cause == 2) * time, seen.cause == 1]
    return np.array([seen.total(1.0 * each) for each in values])


@pytest.mark.usefixtures("only_the_fit")
@pytest.mark.parametrize(
    ("name", "censoring"),
    [(name, "conditional") for name in ("exact", "down", "nearest", "up", "visits", "arms", "causes")]
    + [(name, "exponential") for name in ("exact", "down", "nobody censored")],
)
def test_counts_have_the_means_and_spreads_of_subjects(name, censoring):
    sample, options = case(name, 2400 if name == "causes" else 1200)
    task = task_of(sample, fits_of(sample, "weibull", **options), censoring, rows := 600)
    counted = draw_usable(task)[0]
    single = sample.observation.see(**draw_block(task, 0, rows))
    group = np.arange(sample.n) >= 0 if sample.covariates is None else sample.covariates["arm"].to_numpy() == "b"
    assert (counted.counts.sum(axis=1) == sample.n).all() and len(counted.counts) == rows
    for ours, theirs in zip(totals(counted, group[counted.subjects]), totals(single, group), strict=True):
        assert abs(ours.mean() - theirs.mean()) <= 4 * theirs.std() * np.sqrt(2 / rows)
        assert ours.std() == pytest.approx(theirs.std(), rel=4 / np.sqrt(rows))


def test_a_stretch_between_cuts_may_have_no_event_in_the_first_row():
    sample = arms(2000)
    models = ["weibull", {"model": "piecewise", "cuts": [1, 3.2]}]
    columns = run_task(task_of(sample, fits_of(sample, models, cure="arm", latency="arm"), rows=12))
    assert (columns["status"] != "failed").all() and np.isfinite(columns["q_mean"]).all()


def test_the_cells_error_is_far_below_a_standard_error():
    """The mean log-likelihood and the estimates of replicates of 200,000 subjects, against integrals."""
    sample = weibull_sample(n := 200_000, follow_up=(2, 2))
    columns = run_task(task_of(sample, fits := fits_of(sample, "weibull"), rows=(rows := 1500)))
    fit = fits["weibull"]
    k, lam, cure = (each.item() for each in fit.model.estimates(fit.point).values())
    lam *= fit.model.factor**k

    def term(t):
        density = (1 - cure) * lam * k * t ** (k - 1) * np.exp(-lam * t**k)
        return density * np.log(density)

    alive = cure + (1 - cure) * np.exp(-lam * 2**k)
    # At its maximum a log-likelihood is higher than at the truth by half the number of parameters.
    loglik = n * (quad(term, 0, 2)[0] + alive * np.log(alive)) + 1.5
    for name, expected in {"loglik": loglik, "estimate.k": k, "estimate.lam": lam, "estimate.cure": cure}.items():
        drawn = columns[f"fit.weibull.{name}"]
        assert abs(drawn.mean() - expected) < 3.5 * drawn.std() / np.sqrt(rows)


class Bent(curekit.Distribution):
    """An exponential whose hazard doubles at a time that no setting names."""

    name, parameters = "bent", (curekit.Parameter("rate", curekit.POSITIVE),)

    def log_survival(self, t, rate):
        return -rate * (t + np.maximum(t - 0.8, 0))

    def log_density(self, t, rate):
        return np.log(rate * (1 + (t > 0.8))) + self.log_survival(t, rate)

    def sample(self, rng, size, rate):
        level = rng.exponential(size=size) / rate
        return np.minimum(level, (level + 0.8) / 2)

    def initial(self, times):
        return {"rate": 1 / times.mean()}


class Kinked(Bent):
    """Its hazard starts to rise at that time, without a jump."""

    def log_survival(self, t, rate):
        return -rate * (t + np.maximum(t - 0.8, 0) ** 2 / 2)

    def log_density(self, t, rate):
        return np.log(rate * (1 + np.maximum(t - 0.8, 0))) + self.log_survival(t, rate)


@pytest.mark.parametrize(
    ("other", "counted"),
    [(Bent(), False), (Kinked(), False), *((name, True) for name in ("piecewise", "spline2", "gengamma", "gompertz"))],
)
def test_only_a_jump_or_kink_that_is_not_declared_keeps_the_subjects(other, counted):
    sample = weibull_sample(1500)
    assert (task_of(sample, fits_of(sample, ["weibull", other])).cells is not None) == counted


@pytest.mark.usefixtures("only_the_fit")
def test_subjects_who_differ_or_are_few_are_not_counted():
    plain, rng = weibull_sample(1500), np.random.default_rng(0)
    missed = curekit.simulate(**TRUTH, n=1500, follow_up=FOLLOWED | {"visits": {"every": 0.5, "missed": 0.2}}, seed=1)
    for sample in (
        weibull_sample(900),
        weibull_sample(1500, cure=0.98),
        make_sample(plain.time, plain.event, entry=plain.time * rng.random(1500) / 2),
        make_sample(plain.time, plain.event, covariates=pd.DataFrame({"age": rng.random(1500)})),
        sample_from(missed, lower="lower", upper="upper"),
    ):
        assert task_of(sample, fits_of(sample, "weibull")).cells is None


@pytest.mark.parametrize(("n", "models"), [(1200, SEVEN[:2]), (120, SEVEN)])
def test_a_statistic_is_not_affected_by_the_others(n, models):
    sample = weibull_sample(n)
    fits, every = fits_of(sample, models), statistics("omnibus", "paper", on_subjects("adjusted"))
    together = run_tests(sample, fits, every, "auto", 29, (1,), ["weibull"]).nulls["weibull"]
    for each in every:
        alone = run_tests(sample, fits, [each], "auto", 29, (1,), ["weibull"]).nulls["weibull"]
        np.testing.assert_array_equal(together.outcomes[each.name].replicates, alone.outcomes[each.name].replicates)
        assert together.of(each.name).bias == alone.bias
        own = [name for name in alone.replicates if name.startswith("statistic.")]
        assert own and all((together.table()[name] == alone.table()[name]).all() for name in own)


def test_a_statistic_that_takes_no_weights_sees_every_subject():
    class Width(curekit.Statistic):
        name, needs_competitor = "width", False

        def reduce(self, block):
            rows, subjects = block.loglik[block.null].shape
            return {"subjects": np.full(rows, subjects if block.weights is None else -1)}

        def test(self, observed, replicates, n):
            return curekit.Outcome(statistic=0, p_bootstrap=1)

    sample = weibull_sample(1200)
    tests = run_tests(sample, fits_of(sample, "weibull"), statistics("omnibus", Width()), "auto", 19, (1,))
    assert (tests.nulls["weibull"].table()["statistic.width.subjects"] == 1200).all()


def test_another_reduce_does_not_inherit_the_promises_of_the_old():
    class Plain:
        def reduce(self, block):
            return {"mean": block.q.mean(axis=1)}

    built_in = statistics("omnibus", "paper", "sandwich", "adjusted", "smooth", "terms")
    assert all(each.takes_weights for each in built_in)
    omnibus, own = type(built_in[0]), {"reduce": Plain.reduce}
    for bases, members, promises in [
        ((omnibus,), {"name": "renamed"}, (True, True)),
        ((omnibus,), own, (False, False)),
        ((Plain, omnibus), {}, (False, False)),
        ((omnibus,), own | {"takes_weights": True}, (True, False)),
    ]:
        mine = type("Mine", bases, members)
        assert (mine.takes_weights, mine.takes_few_competitors) == promises


@pytest.mark.usefixtures("only_the_fit")
def test_a_large_set_has_four_competitors_and_the_papers_test_only_on_request():
    frame = curekit.simulate(**TRUTH, n=120, follow_up=FOLLOWED, seed=1)
    result = curekit.compare(frame, models=SEVEN, replicates=19, seed=1)
    assert set(result.tests["statistic"]) == {"omnibus"} and "--statistic omnibus,paper" in str(result)
    own = result.replicates.query("null_model == 'lognormal:nocure'").dropna(axis=1)
    fitted = {name.split(".")[1] for name in own if name.endswith(".loglik")}
    assert fitted == {"lognormal:nocure", *SEVEN[:4]}
    asked = curekit.compare(frame, models=SEVEN, replicates=19, seed=1, statistic="paper")
    assert asked.replicates.filter(like=".loglik").notna().sum(axis=1).eq(7).all()
    assert set(curekit.compare(frame, models=SEVEN[:6], replicates=19, seed=1).tests["statistic"]) == {
        "paper",
        "omnibus",
    }
