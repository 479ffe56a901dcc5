"""A family that returns something other than real numbers is told what it returned."""

import numpy as np
import pytest

import curekit
from tests.plugin_tools.right import Rayleigh


@pytest.mark.parametrize(
    ("spoil", "found"),
    [
        (lambda values: values + 0j, "complex128 values"),
        (lambda values: values < 0, "bool values"),
        (lambda values: np.zeros((3, 1, 2)), "shape (3, 1, 2)"),
        (lambda values: None, "a NoneType"),
    ],
)
def test_the_reason_names_what_was_returned(spoil, found):
    class Spoilt(Rayleigh):
        def log_survival(self, t, sigma):
            return spoil(super().log_survival(t, sigma))

    fits = curekit.fit(example="melanoma", models=[Spoilt(), "weibull"]).models.set_index("model")
    assert fits.loc["rayleigh", "status"] == "failed"
    assert f"returned {found} from log_survival" in fits.loc["rayleigh", "reason"]
