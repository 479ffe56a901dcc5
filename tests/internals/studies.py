"""The private names that the tests use: simulation studies and the pools that run them."""

from curekit._parallel import cores
from curekit._parallel.opening import open_pool
from curekit._study import driver, one_run, resuming, stored_rows
from curekit._study.performance import performance
from curekit._study.spec import make_plan, shipped_studies
from curekit._study.tables import TABLE_NAMES
