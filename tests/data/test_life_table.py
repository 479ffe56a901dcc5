import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.internals.engine import LifeTable

TABLE = LifeTable(np.random.default_rng(0).uniform(0.01, 0.3, (2, 6, 30)), 50, 2000, ("f", "m"))
AGE, SEX, YEAR = np.array([50.25, 61, 77.9, 61]), np.array([0, 1, 1, 1]), np.array([2000.5, 2003, 1998.9, 2003])


def looked_up(years):
    age, year = (np.floor(start + years).astype(int) for start in (AGE - 50, YEAR - 2000))
    return TABLE.hazard[SEX, np.clip(year, 0, 5), np.clip(age, 0, 29)]


@pytest.mark.parametrize(("unit", "per_year"), [("years", 1), ("months", 12), ("days", 365.25)])
def test_mortality_follows_the_attained_age_and_year(unit, per_year):
    mortality = TABLE.ahead(AGE, SEX, YEAR, unit, 9 * per_year)
    years = (np.arange(9000)[:, None] + 0.5) / 1000
    assert_allclose(mortality.hazard(years * per_year) * per_year, looked_up(years), rtol=1e-6)
    ends = (years + 0.0005) * per_year
    assert_allclose(mortality.cumulative(ends), looked_up(years).cumsum(axis=0) / 1000, rtol=1e-6)
    assert_allclose(mortality.time_at(mortality.cumulative(ends)), np.broadcast_to(ends, (9000, 4)), rtol=1e-6)


@pytest.mark.parametrize("table", [TABLE, LifeTable(TABLE.hazard[:1, :1])])
def test_a_stored_table_comes_back(table):
    back = LifeTable.from_table(table.table())
    assert (back.first_age, back.first_year, back.sexes) == (table.first_age, table.first_year, table.sexes)
    assert np.array_equal(back.hazard, table.hazard)
