import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from curekit import InputError
from tests.internals.engine import ObservationScheme, Rounded
from tests.samples import make_sample


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.floats(1e-3, 1e3), st.floats(1e-2, 50), st.sampled_from(["down", "up", "nearest"]))
def test_a_time_lies_in_the_interval_of_its_record(time, step, rounding):
    observation = ObservationScheme.of({}, {"resolution": step, "rounding": rounding})
    seen = observation.see(*observation.record(np.array([time]), np.inf))
    opening, closing = seen.opening, seen.closing
    assert opening[0] * (1 - 1e-12) <= time <= closing[0] * (1 + 1e-12)
    assert 0 < closing[0] - opening[0] <= step * (1 + 1e-9)


def test_months_written_as_rounded_years_are_put_on_the_grid():
    sample = make_sample(
        np.round(np.arange(200) / 12, 2), np.ones(200, dtype=bool), grid=Rounded.of({}, {"resolution": "1/12"})
    )
    np.testing.assert_allclose(sample.time * 12, np.arange(200), atol=1e-9)
    assert not sample.warnings


@pytest.mark.parametrize(
    ("resolution", "rounding", "message"),
    [
        (-1, None, "positive"),
        ("a month", None, "1/12"),
        (None, "up", "add --resolution"),
        (1, "dwn", "'down'"),
    ],
)
def test_bad_grids_are_refused(resolution, rounding, message):
    with pytest.raises(InputError, match=message):
        ObservationScheme.of({}, {"resolution": resolution, "rounding": rounding})


def test_times_off_the_grid_are_refused():
    with pytest.raises(InputError, match=r"such as 2\.5, are not whole multiples"):
        make_sample(np.array([1, 2.5]), np.ones(2, dtype=bool), grid=Rounded(1.0))
