from ._api.analysis import compare as compare
from ._api.analysis import fit as fit
from ._api.results import CompareResult as CompareResult
from ._api.results import FitResult as FitResult
from ._api.results import load as load
from ._api.simulate import simulate as simulate
from ._api.study import study as study
from ._api.study_result import StudyResult as StudyResult
from ._contract.distribution import Derivatives as Derivatives
from ._contract.distribution import Distribution as Distribution
from ._contract.distribution import Nested as Nested
from ._contract.hooks import hookimpl as hookimpl
from ._contract.parameter import POSITIVE as POSITIVE
from ._contract.parameter import REAL as REAL
from ._contract.parameter import UNIT as UNIT
from ._contract.parameter import Parameter as Parameter
from ._contract.parameter import Transform as Transform
from ._contract.statistic import Block as Block
from ._contract.statistic import Outcome as Outcome
from ._contract.statistic import Statistic as Statistic
from ._contract.statistic import Verdict as Verdict
from ._contract.structure import Structure as Structure
from ._errors import CurekitError as CurekitError
from ._errors import InputError as InputError
from ._errors import PluginError as PluginError
from ._plugin_tools.scipy_adapter import from_scipy as from_scipy

__version__: str
