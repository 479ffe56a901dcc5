"""What `study` returns."""

import copy
import os
import pickle
import shutil
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq
from attrs import astuple, frozen

from curekit import _values as values
from curekit._api.keywords import PathLike
from curekit._api.rebuilding import instances, stored_sample
from curekit._errors import InputError
from curekit._files import write_json, write_parquet, write_text
from curekit._report.latex import latex
from curekit._report.layout import render
from curekit._report.study_text import lone_tables, study_blocks
from curekit._report.text import warning_blocks
from curekit._storage.folder import as_path, staged
from curekit._storage.manifest import MANIFEST, REPORT, RUNS, blaming_manifest, table_file
from curekit._storage.outputs import is_report, report_path, require_free
from curekit._study.folder import Record, read_record
from curekit._study.holdings import Holdings, in_use, labelled
from curekit._study.plan import Setting
from curekit._study.stored_rows import PARTS, REPLICATES, derived_table, has_unmerged_replicates, read_runs
from curekit._study.summary import summarise
from curekit._study.tables import TABLE_NAMES, derive

DERIVED_FILES = (REPORT, *map(table_file, TABLE_NAMES))


class _Table:
    """An attribute that gives a copy of the derived table of its own name."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, result: "StudyTables | None", owner: type | None = None) -> pd.DataFrame:
        return self if result is None else result._tables[self.name].copy()


@frozen(eq=False, repr=False)
class StudyTables:
    """What one study and several have in common: their tables, and the ways to show them."""

    _tables: Mapping[str, pd.DataFrame]
    _summary: dict[str, Any]

    rejections = _Table("The rejection `rate` of each test, for each statistic, censoring scheme and calibration.")
    causes = _Table("The `rate` at which each competing cause's own test rejects, and how often it is `named`.")
    estimates = _Table("The bias, spread and intervals of each model's `cure`, and of a true model's parameters.")
    selection = _Table("The `share` of runs in which AIC, BIC and MJ select each model.")
    pointwise = _Table("Mean correlations and dominance shares of the candidates' pointwise log-likelihoods.")
    means = _Table("For each null, the means of `q_mean`, `q_sd`, `bias`, `z` and `j`, and the share on a boundary.")
    schemes = _Table("The `share` of runs in which `auto` picks each censoring scheme.")
    counts = _Table("A row for each setting: its runs, failed runs, mean events and failed replicates.")
    failures = _Table("Why runs failed, had no p-value or lost replicates, and how many runs did.")

    @property
    def complete(self) -> bool:
        """Whether every run that was asked for is done."""
        return self._summary["complete"]

    @property
    def warnings(self) -> list[str]:
        """Everything to know before relying on the numbers."""
        return list(self._summary["warnings"])

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        return copy.deepcopy(self._summary)

    def to_latex(self) -> str:
        """The tables that `--latex` prints."""
        return latex(((self._summary["name"], table) for table in lone_tables(self._summary)), self.warnings)

    def report(self, path: PathLike, *, force: bool = False) -> Path:
        """Write the report, one self-contained HTML file. In a folder, it is called report.html.

        A page that is no earlier report is replaced only with `force`.
        """
        from curekit._report.html.study_page import study_page

        file = report_path(path)
        require_free(file, force=force, is_earlier=is_report)
        write_text(file, study_page(self._summary, self._tables))
        return file

    def __repr__(self) -> str:
        return render([*study_blocks(self._summary), *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        from curekit._report.html.rendering import fragment

        return fragment([*study_blocks(self._summary), *warning_blocks(self.warnings)])


@frozen(eq=False, repr=False)
class StudyResult(StudyTables):
    """A simulation study. It never changes: each table and dict that it gives is a copy.

    Every table starts with `truth`, `n` and `follow_up`, and `se` is always a Monte Carlo standard error.
    """

    _folder: Path
    _record: Record
    _stored: Any
    """The rows as an Arrow table, with those that are set aside."""
    _plugins: Mapping[str, Sequence[Any]]
    """The plugins and the link of each setting, by its id. A study that was loaded has none."""

    @property
    def runs(self) -> pd.DataFrame:
        """A row for each run, null, statistic and censoring scheme. The other tables derive from it."""
        return in_use(self._stored.to_pandas(), self._record)

    @property
    def replicates(self) -> pd.DataFrame:
        """A row for each bootstrap replicate, read from the study's folder."""
        if has_unmerged_replicates(self._folder):
            raise InputError(
                f"The study in '{self._folder}' is running or was killed, so {REPLICATES} lacks its newest runs. "
                "Let it finish, or run the same command again."
            )
        if not (self._folder / REPLICATES).is_file():
            raise InputError(f"There is no {REPLICATES}. A study with keep_replicates=True writes it when it stops.")
        rows = in_use(labelled(pq.read_table(self._folder / REPLICATES), self._record).to_pandas(), self._record)
        order = ["truth", "n", "follow_up", "run", "null_model", "scheme", "replicate"]
        return rows.sort_values(order, ignore_index=True)

    @property
    def seed(self) -> int:
        """The seed that repeats this study, whether it was given or drawn."""
        return self._record["seed"]

    @property
    def seconds(self) -> dict[str, float]:
        """The `wall` and `cpu` time spent on the stored runs, over every start and resumption."""
        return dict(self._record["seconds"])

    def sample(self, setting: int, run: int, *, families: Any = None) -> pd.DataFrame:
        """One run's data, drawn again from the seed, in the form that `simulate` gives.

        Args:
            setting: The position of the setting in `.counts`, from 0.
            run: The number in the column `run` of `.runs`, from 1.
            families: For a study that was loaded, the truth's family or structure if it is not installed.
        """
        settings = self._record["settings"]
        own = settings["grid"][values.whole(setting, "`setting`", 0, len(settings["grid"]) - 1)]
        run = values.whole(run, "`run`", 1, settings["runs"])
        events = self._stored.filter((pc.field("setting") == own["id"]) & (pc.field("run") == run))["events"]
        given = [*instances(families), *self._plugins.get(own["id"], ())]
        return stored_sample(own, self.seed, run, set(events.to_pylist()), given)

    def __reduce__(self) -> tuple[Any, ...]:
        """It is pickled by cloudpickle, since a truth's family may be a class that cannot be imported."""
        import cloudpickle

        return _unpickle, (cloudpickle.dumps(astuple(self, recurse=False)),)

    def save(self, folder: PathLike) -> Path:
        """Store the study in a new or empty folder, where it can be opened and extended."""
        path = as_path(folder, "save()")
        if os.path.realpath(path) == os.path.realpath(self._folder) and (path / MANIFEST).is_file():
            return path

        def require_no_run() -> None:
            if (path / MANIFEST).exists():
                raise InputError(f"'{path}' holds a run already, and is left as it is. Choose a new or empty folder.")

        require_no_run()
        with staged(path, require_no_run) as new:
            write_json(new / MANIFEST, self._record)
            write_parquet(new / RUNS, self._stored)
            if self._record["settings"]["keep_replicates"] and self._record["settings"]["replicates"]:
                _copy_replicates(self._folder, new, self._stored, self._record)
            write_derived(self, new)
        return path


def _unpickle(fields: bytes) -> StudyResult:
    return StudyResult(*pickle.loads(fields))


def load_study(folder: Path, settings: Sequence[Setting] = ()) -> StudyResult:
    """The study in a folder, finished or not. No plugin is needed."""
    record = read_record(folder)
    with blaming_manifest(folder):
        stored = read_runs(folder, record)
        tables = derive(record["settings"], in_use(stored.to_pandas(), record))
        summary = summarise(record, tables, Holdings(stored, record))
    plugins = {each.id: [*each.plugins, each.truth.structure.link.transform] for each in settings}
    return StudyResult(tables, summary, folder.absolute(), record, stored, plugins)


def write_derived(result: StudyResult, folder: Path) -> None:
    for name in filter(result._summary.__contains__, TABLE_NAMES):
        write_parquet(folder / table_file(name), derived_table(getattr(result, name)))
    try:
        result.report(folder / REPORT)
    except Exception as error:  # the runs are safe, and matter more than their page
        warnings.warn(f"The study is stored, but its report is not: {type(error).__name__}: {error}", stacklevel=3)


def _copy_replicates(source: Path, target: Path, stored: Any, record: Record) -> None:
    if not stored.equals(read_runs(source, record)) or (source / PARTS).exists():
        raise InputError(
            f"The study in '{source}' is under way or has changed, so its replicates cannot be copied. Let "
            "it finish, and load it again."
        )
    if (source / REPLICATES).exists():
        shutil.copyfile(source / REPLICATES, target / REPLICATES)
