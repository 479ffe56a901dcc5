import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from curekit._sample.batch import make_batch
from curekit._sample.kinds.rounded import Rounded
from curekit._sample.sketch import sketch

ROWS, N = 6, 600


def block(kind):
    """Times, events and entry times. The rows differ in spread, so that some leave cells empty."""
    rng = np.random.default_rng(0)
    time = rng.weibull(np.linspace(0.8, 4, ROWS)[:, None], (ROWS, N))
    event, entry = rng.random((ROWS, N)) < 0.6, None
    if kind == "outliers":
        time[:, :2] = 1e-30, 1e30
    elif kind == "ties":
        time = np.ceil(time * 20) / 20
    elif kind == "a row without censoring":
        event[2] = True
    elif kind == "no censoring":
        event[:] = True
    elif kind == "entry":
        entry = time.min(axis=0) * rng.random(N) * (rng.random(N) < 0.7)
    return time, event, entry


def batch_of(time, event, entry=None, grid=None, keep_subjects=False):
    return make_batch(time, event, entry, grid, 1.0, keep_subjects=keep_subjects)


@pytest.mark.parametrize("kind", ["plain", "outliers", "ties", "a row without censoring", "no censoring", "entry"])
def test_a_sketch_is_a_small_sample_with_the_same_sums_of_cubics(kind):
    time, event, entry = block(kind)
    small = sketch(batch_of(time, event, entry))
    parts = [(small.events, time, event), (small.censored, time, ~event)]
    if entry is not None:
        parts.append((small.entered, entry[None], entry[None] > 0))
    for part, times, members in parts:
        assert part.t.shape[1] < 30
        assert (part.weight >= 0).all() and np.isfinite(part.log_t).all()
        assert_allclose(np.log(part.t), part.log_t, atol=1e-12)
        nodes = np.broadcast_to(part.log_t, part.weight.shape)
        for log_t, weight, row, member in zip(nodes, part.weight, times, members, strict=True):
            whole = np.log(row[member])
            for power in range(4):
                assert weight @ log_t**power == pytest.approx((whole**power).sum(), rel=1e-6, abs=1e-6)
            if whole.size:
                assert whole.min() - 1e-6 <= log_t.min() and log_t.max() <= whole.max() + 1e-6


def test_its_maximum_is_a_small_part_of_a_standard_error_from_the_samples():
    time = np.random.default_rng(0).weibull(2, (1, 5000))
    events = sketch(batch_of(time, time > 0)).events
    shape, _, scale = stats.weibull_min.fit(time[0], floc=0)
    power = (events.t / scale) ** shape
    scores = [(1 - power), 1 + np.log(power) * (1 - power)]
    assert_allclose([(events.weight * score).sum() / np.sqrt(5000) for score in scores], 0, atol=0.02)


def test_taking_rows_keeps_their_values():
    small = sketch(batch_of(*block("plain")))
    for rows in (np.array([4, 1]), np.arange(ROWS) % 2 == 0, slice(2, 4)):
        taken = small.take(rows).events
        np.testing.assert_array_equal([taken.t, taken.weight], [small.events.t[rows], small.events.weight[rows]])


def test_there_is_none_where_it_cannot_help():
    time, event, _ = block("plain")
    assert sketch(batch_of(time[:, :20], event[:, :20])) is None
    assert sketch(batch_of(time, event, keep_subjects=True)) is None
    assert sketch(batch_of(np.floor(time * 1000) / 1000, event, grid=Rounded(0.001))) is None
    assert sketch(batch_of(np.where(event, 1.0, time), event)) is None
