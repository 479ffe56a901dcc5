"""The private names that the tests use: samples, models, fits, replicates and curves."""

from curekit._analysis import analyse, settings
from curekit._analysis.comparison import GroupAnalysis
from curekit._analysis.summary import summarise
from curekit._bootstrap import fitting, reduction
from curekit._bootstrap.censoring import choose_scheme, exponentiality, make_scheme
from curekit._bootstrap.fitting import fit_all
from curekit._bootstrap.p_values import Bootstrap
from curekit._bootstrap.p_values import _if_decided as if_decided
from curekit._bootstrap.replicates import Task, draw_block, draw_usable, split
from curekit._bootstrap.running import run_side_by_side, run_task
from curekit._contract.points import grouped_by_point
from curekit._curves import cure, group_curve, plateau, risk_groups
from curekit._curves import forecast as forecasting
from curekit._curves.cohort import Cohort
from curekit._curves.description import describe
from curekit._curves.drawn_limits import drawn_limits
from curekit._curves.empirical import binned_hazard, landmarks, median, round_times
from curekit._curves.error_bound import error_bound
from curekit._curves.fitted_model import FittedModel
from curekit._curves.pairs import Nesting, likelihood_ratio, nestings, pointwise, vuong_tests
from curekit._curves.plateau import maller_zhou
from curekit._curves.predictions import predictions
from curekit._curves.projection import needed_columns, project
from curekit._curves.quantities import QUANTITIES
from curekit._curves.residuals import residuals
from curekit._curves.survival_curve import log_survival
from curekit._curves.tabulated import TabulatedCurve
from curekit._data import sample
from curekit._data.arranging import make_batch
from curekit._data.batch import make_part
from curekit._data.design import build_design, formula_columns
from curekit._data.kinds import ObservationScheme
from curekit._data.kinds.rounded import Rounded
from curekit._data.life_table import LifeTable
from curekit._data.lookup import Lookup
from curekit._data.nodes import coarser
from curekit._data.patterns import find_heaps
from curekit._data.sample import make_sample
from curekit._fit import block
from curekit._fit.estimates import estimates
from curekit._fit.newton import Effort
from curekit._fit.observed import Failure, fit_candidates
from curekit._fit.observed import _Fitter as Fitter
from curekit._fit.profile import cure_limits
from curekit._fit.unit_dependence import cannot_stretch, depends_on_unit
from curekit._forecast.cells import Cells
from curekit._forecast.likelihood import CellLikelihood, Records
from curekit._model.binding import for_subjects
from curekit._model.candidate import resolve_candidates
from curekit._model.likelihood import Likelihood
from curekit._model.link import LINKS, RIDGE
from curekit._model.model import Model
from curekit._model.population import Population
from curekit._model.structure import StructureValues, linked_structure


def on_subjects(name):
    """A built-in statistic as it would be if it did not declare that it takes weights."""
    from curekit._registry import registry

    own = type(registry().statistic(name))
    return type(own.__name__, (own,), {"takes_weights": False})()
