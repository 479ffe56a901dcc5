"""What the data say without a model."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.internals.engine import (
    GroupAnalysis,
    Rounded,
    binned_hazard,
    describe,
    landmarks,
    maller_zhou,
    median,
    round_times,
    summarise,
)
from tests.internals.outputs import plain
from tests.samples import make_sample


def sample_of(time, event, entry=None, grid=None):
    entry = None if entry is None else np.array(entry, dtype=float)
    return make_sample(np.array(time, dtype=float), np.array(event, dtype=bool), entry, grid=grid)


def tied(seed, delayed=False):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 6, 120) * delayed
    time = entry + rng.integers(1, 25, 120)
    return sample_of(time, (rng.random(120) < 0.7) & (time < 22), entry)


@pytest.mark.parametrize("seed", range(3))
def test_estimates_and_intervals_match_scipy_with_ties(seed):
    sample = tied(seed)
    curve = sample.curve
    expected = stats.ecdf(stats.CensoredData.right_censored(sample.time, ~sample.event)).sf
    interval = expected.confidence_interval(method="log-log")
    assert_allclose(curve.survival, expected.evaluate(curve.time))
    assert_allclose(curve.lower, interval.low.evaluate(curve.time))
    assert_allclose(curve.upper, interval.high.evaluate(curve.time))
    limits = {"estimate": expected, "lower": interval.low, "upper": interval.high}
    assert plain(median(sample)) == {key: f.quantiles[f.probabilities <= 0.5][0] for key, f in limits.items()}


@pytest.mark.parametrize("seed", range(3))
def test_delayed_entry_matches_a_plain_loop(seed):
    sample = tied(seed, delayed=True)
    curve, survival = sample.curve, 1.0
    assert (curve.time[0], curve.at_risk[0], curve.survival[0]) == (0, (sample.seen.entry == 0).sum(), 1)
    for row, t in enumerate(sorted(set(sample.time)), start=1):
        at_risk = sum(entry < t <= time for entry, time in zip(sample.seen.entry, sample.time, strict=True))
        leaving = sample.event[sample.time == t]
        survival *= 1 - leaving.sum() / at_risk
        assert (curve.time[row], curve.at_risk[row], curve.censored[row]) == (t, at_risk, (~leaving).sum())
        assert curve.survival[row] == pytest.approx(survival)


@pytest.mark.parametrize(("rounding", "shift"), [("down", 1), ("nearest", 0.5), ("up", 0)])
def test_rounded_times_step_at_the_closing_ends(rounding, shift):
    exact = tied(0)
    curve = sample_of(exact.time / 12, exact.event, grid=Rounded(1 / 12, rounding)).curve
    assert_allclose(curve.time[1:], (np.unique(exact.time) + shift) / 12)
    assert_allclose(curve.survival, exact.curve.survival)


def test_whoever_enters_as_an_interval_closes_is_not_at_risk_in_it():
    curve = sample_of([0.2, 0.5, 0.5], [1, 0, 0], [0, 0, 0.3], Rounded(0.1)).curve
    assert curve.at_risk.tolist() == [2, 2, 2]


def test_landmarks_read_completed_steps_as_lying_beyond_their_recorded_time():
    sample = sample_of([0, 0.2, 0.3, 0.3, 0.5], [1, 1, 1, 0, 0], grid=Rounded(0.1))
    at = {row["time"]: row for row in plain(landmarks(sample))}
    assert [(at[t]["at_risk"], at[t]["events"]) for t in (0.1, 0.3, 0.4)] == [(4, 1), (3, 2), (1, 3)]
    assert at[0.3]["survival"] == pytest.approx(0.6)


@pytest.mark.parametrize("longest", [1e-7, 0.35, 1, 7.99, 8, 16, 39.9, 40, 2659, 1e9])
def test_round_times_are_few_and_within_the_follow_up(longest):
    times = round_times(longest)
    assert 3 <= times.size <= 7
    assert times[-1] <= longest < times[-1] + times[0]


def test_binned_hazard_is_events_over_exposure_with_poisson_limits():
    sample = tied(0, delayed=True)
    bins = binned_hazard(sample)
    assert bins["events"].sum() == sample.events
    for start, end, events, exposure, hazard, lower, upper in zip(*bins.values(), strict=True):
        assert events == (sample.event & (sample.time > start) & (sample.time <= end)).sum()
        assert exposure == np.maximum(np.minimum(sample.time, end) - np.maximum(sample.seen.entry, start), 0).sum()
        assert hazard == events / exposure
        assert stats.poisson.cdf(events, upper * exposure) == pytest.approx(0.025)
        assert stats.poisson.sf(events - 1, lower * exposure) == pytest.approx(0.025 if events else 1)


def test_binned_hazard_of_rounded_times_recovers_a_constant_rate():
    time = np.random.default_rng(0).exponential(2, 40_000)
    bins = binned_hazard(sample_of(np.floor(np.minimum(time, 4) * 4) / 4, time < 4, grid=Rounded(0.25)))
    assert_allclose(bins["hazard"][:8], 0.5, rtol=0.08)


def test_maller_zhou_counts_the_events_in_its_window():
    # The window is (2 × 8 − 12, 8]: it holds the events at 5, 6 and 8, but not that at 4 nor the censoring.
    for unit in (1, 0.1, 1 / 12):
        sample = sample_of(np.array([1, 2, 3, 4, 5, 6, 7, 8, 12, 12]) * unit, [1] * 6 + [0, 1, 0, 0])
        result = maller_zhou(sample)
        assert result.statistic == 3
        assert result.p_value == pytest.approx(0.7**10)


def test_maller_zhou_without_a_plateau_and_with_delayed_entry():
    assert maller_zhou(sample_of([1, 2, 3], [1, 0, 1])).p_value == 1
    delayed = maller_zhou(tied(0, delayed=True))
    assert delayed.p_value is None
    assert "delayed entry" in delayed.note


@pytest.mark.parametrize(
    ("time", "event", "last"), [([1, 2], [0, 0], 1), ([3], [1], 0), ([0, 0], [1, 0], 0.5), ([0], [0], 1)]
)
def test_samples_too_poor_to_fit_are_still_described(time, event, last):
    sample = sample_of(time, event)
    description = describe(sample, {})
    result = plain(summarise(GroupAnalysis(None, sample), description, None))
    assert json.loads(json.dumps(result, allow_nan=False))["likelihood_ratio"] == []
    assert set(description.tables) == {"kaplan_meier", "hazard"}
    assert description.tables["kaplan_meier"]["survival"][-1] == last


def test_the_curve_starts_once_enough_have_entered():
    sample = sample_of([2, 2.5, *range(4, 24)], [1] * 22, [1, 1] + [3] * 20)
    (origin,) = describe(sample, {}).warnings
    assert "Few are observed before 3," in origin
    assert sample.curve.survival[sample.curve.time == 8] == pytest.approx(15 / 20)


def test_a_thin_risk_set_between_two_waves_of_entry_is_warned_of():
    sample = sample_of([*range(2, 8), *range(10, 30)], [1] * 5 + [0] + [1] * 20, [1] * 6 + [9] * 20)
    origin, thin = describe(sample, {}).warnings
    assert "Nobody is observed before 1," in origin
    assert "The event at 4 has only 4 at risk" in thin
