import numpy as np
from curekit_burr import Burr
from scipy import stats

from curekit.testing import assert_conforms


def test_conforms():
    assert_conforms(Burr())


def test_density_is_scipys():
    t = np.array([0.01, 0.7, 3.0, 250.0])
    np.testing.assert_allclose(
        Burr().log_density(t, c=1.7, k=0.6, scale=2.2), stats.burr12.logpdf(t, 1.7, 0.6, scale=2.2)
    )
