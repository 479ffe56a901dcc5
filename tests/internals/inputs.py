"""The private names that the tests use: options and the reading of data."""

from curekit import _limits as limits
from curekit._options import analysis, prediction, simulation, validation
from curekit._options.analysis import REPLICATES
from curekit._reading.dataset import DataOptions, read_dataset
from curekit._reading.formats import dbase, delimited, readstat
from curekit._reading.life_table import read_life_table
from curekit._reading.sexes import sex_position
from curekit._reading.sources import load_example
from curekit._values import label
