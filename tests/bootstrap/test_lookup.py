import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.internals.engine import Lookup

NUMBERS = st.lists(st.sampled_from([0.0, 0.5, 46.0]) | st.floats(1e-6, 50), max_size=30)


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(NUMBERS, NUMBERS)
def test_it_is_searchsorted(values, others):
    values = np.sort(values)
    keys = np.concatenate([values, np.nextafter(values, 0), others])[None]
    np.testing.assert_array_equal(Lookup.of(values).count(keys), np.searchsorted(values, keys, side="right"))
