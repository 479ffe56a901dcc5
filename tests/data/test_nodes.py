import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.internals.engine import ObservationScheme, coarser, make_batch

ROWS, N = 6, 2000
NO_BREAKS = np.empty(0)


def block(kind="plain"):
    """Times, events and entry times. The rows differ in spread."""
    rng = np.random.default_rng(0)
    time = rng.weibull(np.linspace(1.5, 4, ROWS)[:, None], (ROWS, N))
    event, entry = rng.random((ROWS, N)) < 0.6, None
    if kind == "ties":
        time = np.ceil(time * 50) / 50
    elif kind == "a row without censoring":
        event[2] = True
    elif kind == "a row censored at one time":
        time[2, ~event[2]] = 3.0
    elif kind == "no censoring":
        event[:] = True
    elif kind == "entry":
        entry = time.min(axis=0) * rng.uniform(0.1, 1, N) * (rng.random(N) < 0.7)
    return time, event, entry


def batch_of(time, event, entry=None, grid=None, keep_subjects=False):
    observation = ObservationScheme.of({} if entry is None else {"entry": entry}, grid.options() if grid else {})
    return make_batch(observation.see(time, event), 1.0, keep_subjects=keep_subjects)


def curve(t):
    """A Weibull log-density, as the events have."""
    return np.log(1.5 * t**0.5) - t**1.5


def log_survival(t):
    return np.log(0.3 + 0.7 * np.exp(-(t**1.5)))


@pytest.mark.parametrize(
    "kind", ["plain", "ties", "a row without censoring", "a row censored at one time", "no censoring", "entry"]
)
def test_nodes_give_the_sum_of_a_smooth_function(kind):
    time, event, entry = block(kind)
    rough, fine, *_ = coarser(batch_of(time, event, entry), None, NO_BREAKS)
    for nodes, most, tolerance in ((rough, 12, 0.05), (fine, 36, 1e-6)):
        parts = [
            (nodes.parts[0], time, event),
            *[(nodes.parts[-1 - (entry is not None)], time, ~event)] * (not event.all()),
        ]
        if entry is not None:
            parts.append((nodes.parts[-1], np.where(entry > 0, entry, 1)[None], entry[None] > 0))
        for part, times, members in parts:
            assert part.columns <= most
            assert_allclose(np.log(part.t), part.log_t)
            assert_allclose(part.count, members.sum(axis=1), atol=1e-7)
            term = curve if part.holds_events else log_survival
            found = (part.weight * term(part.t)).sum(axis=1)
            assert_allclose(found, (members * term(times)).sum(axis=1), atol=tolerance, rtol=0)


def test_a_rows_nodes_span_its_own_times():
    time, event, _ = block()
    events = coarser(batch_of(time, event), None, NO_BREAKS)[0].parts[0]
    assert_allclose(events.t.min(axis=1), np.where(event, time, np.inf).min(axis=1))
    assert_allclose(events.t.max(axis=1), np.where(event, time, 0).max(axis=1))


@pytest.mark.parametrize("kind", ["plain", "ties"])
def test_a_jump_at_a_break_is_kept_even_for_times_on_it(kind):
    time, event, _ = block(kind)
    breaks = np.array([0.5, 1.0, 2.2, 100.0])  # only the first rows reach the third
    time[:, 0], event[:, 0] = 1.0, True

    def jumping(t):
        return curve(t) + 5 * np.searchsorted(breaks, t)

    events = coarser(batch_of(time, event), None, breaks)[1 if kind == "plain" else 0].parts[0]
    found = (events.weight * jumping(events.t)).sum(axis=1)
    assert_allclose(found, (event * jumping(time)).sum(axis=1), atol=1e-6 if kind == "plain" else 1e-3, rtol=0)


def test_each_stratum_has_its_own_nodes():
    time, event, _ = block()
    strata = np.append(np.arange(N - 2) % 2, [2, 2])  # the last has no event in some rows
    events = coarser(batch_of(time, event, keep_subjects=True), strata, NO_BREAKS)[1].parts[0]
    found = (events.weight * curve(events.t * (1 + strata[events.subjects]))).sum(axis=1)
    assert_allclose(found, (event * curve(time * (1 + strata))).sum(axis=1), atol=1e-5, rtol=0)


def test_the_last_stand_in_keeps_the_events():
    batch = batch_of(*block())
    last = coarser(batch, None, NO_BREAKS)[-1]
    assert last.parts[0] is batch.parts[0] and last.parts[1].columns == 36


def test_intervals_have_a_rough_stand_in_and_keep_their_ends_in_the_finer():
    time, event, _ = block()
    lower = time * np.random.default_rng(1).uniform(0.5, 0.9, time.shape)
    observation = ObservationScheme.of({"lower": lower[0], "time": time[0]}, {})
    batch = make_batch(observation.see(time, event, lower=np.where(event, lower, time)), 1.0, keep_subjects=False)
    rough, *finer = coarser(batch, None, NO_BREAKS)
    assert all(each.events == batch.events for each in finer)
    [cloud], [subjects] = rough.events, batch.events
    assert cloud.columns <= subjects.columns / 5

    def quadratic(part):
        middle, width = (part.log_t + part.log_opening) / 2, np.log(part.log_t - part.log_opening)
        return (part.weight * (1 + middle * (middle - 3 * width) + width**2 - width)).sum(axis=1)

    assert_allclose(quadratic(cloud), quadratic(subjects), rtol=1e-7)


def test_taking_rows_keeps_their_values():
    nodes = coarser(batch_of(*block()), None, NO_BREAKS)[0]
    for rows in (np.array([4, 1, 1]), slice(2, 4)):
        taken = nodes.take(rows).parts[0]
        assert_array_equal([taken.t, taken.weight], [nodes.parts[0].t[rows], nodes.parts[0].weight[rows]])


def test_there_are_none_where_they_cannot_help():
    time, event, _ = block()
    assert not coarser(batch_of(time[:, :20], event[:, :20]), None, NO_BREAKS)
    assert not coarser(batch_of(time, event, keep_subjects=True), np.arange(N), NO_BREAKS)
    assert not coarser(batch_of(np.where(event, 1.0, time), event), None, NO_BREAKS)
