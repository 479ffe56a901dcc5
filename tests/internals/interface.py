"""The private names that the tests use: the Python functions, the commands and the tools for plugins."""

from curekit._api import plan, predicting, results
from curekit._api.config import _KEYS as KEYS
from curekit._api.plan import make_plan
from curekit._api.predicting import ask
from curekit._cli.main import app, main
from curekit._plugin_tools.conformance.families import CHECKS
from curekit._plugin_tools.conformance.statistics import CHECKS as STATISTICS_CHECKS
from curekit._plugin_tools.conformance.structures import CHECKS as STRUCTURES_CHECKS
from curekit._registry import registry
