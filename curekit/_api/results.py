"""What `fit`, `compare` and `load` return."""

import math
import pickle
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, Unpack, cast

import pandas as pd
from attrs import frozen

from curekit._api.keywords import (
    Families,
    PathLike,
    PredictionKeywords,
    ProjectionKeywords,
    ValidationKeywords,
    arguments,
)
from curekit._errors import InputError, PluginError
from curekit._options import documented
from curekit._options.analysis import FORCE, FULL
from curekit._options.prediction import CONTRASTS, DIAGNOSTICS, EXPORT, PREDICT, PROJECTED, RESIDUALS
from curekit._options.validation import VALIDATE
from curekit._report import wording
from curekit._report.latex import latex
from curekit._report.layout import Block, render
from curekit._report.text import run_blocks, run_tables, warning_blocks
from curekit._results import frames
from curekit._results.document import plain
from curekit._results.records import Backtest, Comparison, GroupVerdict, ModelResult
from curekit._results.run import Run
from curekit._storage.folder import as_path
from curekit._storage.manifest import REPORT, STUDY, read_manifest
from curekit._storage.outputs import report_path
from curekit._storage.runs import read_run, write_run

Numbers = float | str | Iterable[float] | None
Item = TypeVar("Item")
if TYPE_CHECKING:
    from curekit._api.combined_studies import CombinedStudies
    from curekit._api.study_result import StudyResult


@frozen(eq=False, repr=False)
class FitResult:
    """Fitted models. It never changes: each table and dict that it gives is a copy."""

    _run: Run

    @property
    def models(self) -> pd.DataFrame:
        """A row for each group and model: status, log-likelihood, AIC, BIC and cure fraction."""
        return frames.models(self._run.summary)

    @property
    def parameters(self) -> pd.DataFrame:
        """A row for each parameter and coefficient, with its standard error, 95% interval, ratio and p-value."""
        return frames.parameters(self._run.summary)

    @property
    def terms(self) -> pd.DataFrame:
        """A likelihood-ratio test of each term in each `part` of each model, and in "all". Each takes a further fit."""
        return frames.terms(self._all_tested.summary)

    @property
    def kaplan_meier(self) -> pd.DataFrame:
        """Each group's Kaplan–Meier estimate with 95% intervals, or for intervals Turnbull's, which has none."""
        return self._run.tables["kaplan_meier"].copy()

    @property
    def aalen_johansen(self) -> pd.DataFrame:
        """With competing causes, each group's and cause's cumulative incidence with 95% intervals."""
        if "incidence" not in self._run.tables:
            raise InputError(".aalen_johansen is for a result that was made with `causes`. Use .kaplan_meier.")
        return self._run.tables["incidence"].copy()

    @property
    def pohar_perme(self) -> pd.DataFrame:
        """With a life table, each group's net survival without a model, with 95% intervals, and the `expected` one."""
        if "net_survival" not in self._run.tables:
            raise InputError(".pohar_perme is for a result that was made with `life_table`. Use .kaplan_meier.")
        return self._run.tables["net_survival"].copy()

    @property
    def joint(self) -> pd.DataFrame:
        """With `joint=True`, each model's AIC as one fit and as a fit to each group, and the test between the two."""
        if self._run.summary.joint is None:
            raise InputError(".joint is for a result that was made with `by` and `joint=True`. Fit again with both.")
        return frames.joint(self._run.summary)

    @property
    def likelihood_ratio(self) -> pd.DataFrame:
        """The likelihood-ratio test of each model `inner` that is nested in a model `outer`."""
        return frames.likelihood_ratio(self._run.summary)

    @property
    def warnings(self) -> list[str]:
        """Everything to know before relying on the numbers."""
        return wording.all_warnings(self._run.summary)

    @property
    def status(self) -> str:
        """The only model's status: "converged", "boundary" or "failed"."""
        return self._only_model("status", "models").status

    @property
    def estimates(self) -> dict[str, float]:
        """The only model's estimates by name. A coefficient on a boundary is NaN."""
        parameters = self._only_fit("estimates", "parameters").parameters
        return {name: math.nan if each.estimate is None else each.estimate for name, each in parameters.items()}

    @property
    def loglik(self) -> float:
        """The only model's log-likelihood."""
        return cast(float, self._only_fit("loglik", "models").loglik)

    @property
    def aic(self) -> float:
        """The only model's AIC."""
        return cast(float, self._only_fit("aic", "models").aic)

    @property
    def bic(self) -> float:
        """The only model's BIC, which counts subjects."""
        return cast(float, self._only_fit("bic", "models").bic)

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        return plain(self._shown.summary)

    def to_text(self, *, full: bool = False) -> str:
        """The answer as the command prints it, and the warnings. With `full`, every table, as `--full` prints."""
        return render(self._blocks(full=FULL.settle(full, "`full`")), width=100)

    def to_latex(self) -> str:
        """The tables that `--latex` prints."""
        return latex(run_tables(self._shown.summary), self.warnings)

    @documented(PREDICT)
    def predict(
        self,
        times: Numbers = None,
        *,
        quantiles: Numbers = None,
        versus: Any = None,
        **options: Unpack[PredictionKeywords],
    ) -> pd.DataFrame:
        """The cure fraction, survival, hazard, means, chance of cure and quantiles, with intervals.

        There is a row for each group, model, subject, quantity and time or probability.

        Args:
        """
        from curekit._api.predicting import ask, warn
        from curekit._curves.predictions import predictions

        asked = ask(self._run, arguments(self.predict, locals()))
        warn(asked.warnings)
        return _indexed(predictions(asked), options.get("new"))

    @documented(CONTRASTS)
    def contrasts(
        self, versus: Any = None, times: Numbers = None, **options: Unpack[PredictionKeywords]
    ) -> pd.DataFrame:
        """Differences in cure, survival and the means from a reference, and the hazard ratio, with intervals.

        There is a row for each other group or level, model, subject, quantity and time.

        Args:
        """
        from curekit._api.predicting import ask, warn
        from curekit._curves.contrasts import contrasts

        asked = ask(self._run, arguments(self.contrasts, locals()))
        warn(asked.warnings)
        return _indexed(contrasts(asked), options.get("new"))

    @documented(EXPORT)
    def export(
        self,
        out: PathLike,
        *,
        force: bool = False,
        draws: int | None = None,
        seed: int | None = None,
        times: Numbers = None,
        quantiles: Numbers = None,
        versus: Any = None,
        **options: Unpack[PredictionKeywords],
    ) -> Path:
        """Write a workbook with the parameters, their covariance and draws, the curves and their formulas.

        Args:
        """
        from curekit._api.predicting import warn
        from curekit._api.writing import export
        from curekit._report.workbook import is_workbook

        path, _, doubts = export(self._run, arguments(self.export, locals()), is_workbook)
        warn(doubts)
        return path

    @documented(RESIDUALS)
    def residuals(
        self, *, models: str | Iterable[str] | None = None, seed: int = 1, families: Families = None
    ) -> pd.DataFrame:
        """A row for each group, model and subject: their data, and the `cox_snell` and `quantile` residuals.

        The rows are in the order of the data, and have its index.

        Args:
        """
        from curekit._curves.residuals import residual_table, residuals

        return residual_table(self._run, residuals(self._run, models, seed, families))

    @documented(VALIDATE)
    def validate(self, data: Any = None, times: Numbers = None, **options: Unpack[ValidationKeywords]) -> pd.DataFrame:
        """Each model's AUC, Brier score and concordance with 95% intervals, on new data or by cross-validation.

        There is a row for each group, model, measure and time.

        Args:
        """
        from curekit._api.predicting import warn
        from curekit._api.validating import scoring
        from curekit._curves.validation import validation_table

        scored = scoring(self._run, arguments(self.validate, locals()))
        warn(scored.warnings)
        return validation_table(scored.risks, scored.times)

    def covariance(self, model: str | None = None, *, group: Any = None, families: Families = None) -> pd.DataFrame:
        """The covariance of one model's estimates, on their scale in `.parameters`, with their names on both axes.

        `model` and `group` are needed only if there are several. `families` is as for `predict`.
        """
        from curekit._curves.inference import covariance
        from curekit._curves.restoring import restored_fits

        fits = restored_fits(self._run, model, families)
        if len(keys := [key for key in fits if group is None or key[0] == str(group)]) != 1:
            raise InputError(f"Name one fit with `group` and `model`. The result has {', '.join(map(str, fits))}.")
        [(label, name)] = keys
        return covariance(fits[label, name], self._run.summary.group(label).model(name))

    def pointwise_loglik(self, *, models: str | Iterable[str] | None = None, families: Families = None) -> pd.DataFrame:
        """A row for each group, model and subject, with the data's index. A model's `loglik` adds up to its own."""
        from curekit._curves.inference import by_subject, pointwise_loglik
        from curekit._curves.restoring import restored_fits

        fits = restored_fits(self._run, models, families)
        ranked = [key for key, fit in fits.items() if models or not fit.model.candidate.is_cox] or list(fits)
        return by_subject(self._run, ((*key, pointwise_loglik(fits[key])) for key in ranked))

    def save(self, folder: PathLike, *, force: bool = False) -> Path:
        """Store the run and its report in a folder that is new, is empty, or holds only a run of the same data.

        With `force`, a run of other data is replaced too.
        """
        path = as_path(folder, "save()")
        write_run(self._shown, path, FORCE.settle(force))
        try:
            self.report(path / REPORT)
        except Exception as error:  # the run is safe, and matters more than its page
            message = f"The run is stored in '{path}', but its report is not: {type(error).__name__}: {error}"
            warnings.warn(message, stacklevel=2)
        return path

    @documented([FORCE._replace(python="An earlier report is replaced without it."), DIAGNOSTICS, *PROJECTED])
    def report(
        self,
        path: PathLike,
        *,
        force: bool = False,
        diagnostics: bool = False,
        horizon: float | None = None,
        versus: Any = None,
        **options: Unpack[ProjectionKeywords],
    ) -> Path:
        """Write the report, one self-contained HTML file. In a folder, it is called report.html.

        Any option but `diagnostics` adds a projection to it. Both need the models' families.

        Args:
        """
        from curekit._api.predicting import warn
        from curekit._api.writing import report

        chosen, file = arguments(self.report, locals()), report_path(path)
        warn(report(self._shown, file, chosen))
        return file

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        from curekit._report.html.rendering import fragment

        return fragment(self._blocks(full=False))

    @cached_property
    def _shown(self) -> Run:
        """The run with the tests of the terms that are shown. One that was loaded is shown as it was stored."""
        if not (self._run.families and any(group.regressions for group in self._run.summary.groups)):
            return self._run
        from curekit._curves.terms import with_terms

        try:
            return with_terms(self._run, every=False)
        except PluginError:  # the fit is still worth showing, and `.terms` says what went wrong
            return self._run

    @cached_property
    def _all_tested(self) -> Run:
        from curekit._curves.terms import with_terms

        return with_terms(self._shown, every=True)

    def _blocks(self, *, full: bool) -> list[Block]:
        blocks = run_blocks(self._shown.summary, full=full, way_to_rest="print(result.to_text(full=True))")
        return [*blocks, *warning_blocks(self.warnings)]

    def __reduce__(self) -> tuple[Any, ...]:
        """The run is pickled by cloudpickle, since a family may be a class that cannot be imported."""
        import cloudpickle

        return _unpickle, (cloudpickle.dumps(self._run),)

    def _only_model(self, name: str, table: str) -> ModelResult:
        return _only(_only(self._run.summary.groups, "group", name, table).models, "model", name, table)

    def _only_fit(self, name: str, table: str) -> ModelResult:
        model = self._only_model(name, table)
        if not model.is_fitted:
            raise InputError(f"There is no .{name}, as '{model.name}' was not fitted. {model.reason}")
        if getattr(model, name, True) is None:
            raise InputError(f"There is no .{name}, as '{model.name}' has no likelihood that can be compared.")
        return model


@frozen(eq=False, repr=False)
class CompareResult(FitResult):
    """Fitted candidates with their tests and the verdict."""

    @property
    def verdict(self) -> pd.DataFrame:
        """A row for each group: the `statistic` that decides, its `p_value`, `rejected` and `selected`."""
        return frames.verdict(self._summary)

    @property
    def error_bounds(self) -> pd.DataFrame:
        """The `error_bound` and `close_enough` of each group's selected candidate, and of any model beyond the set."""
        return frames.error_bounds(self._summary)

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each group, statistic and test. A test is a candidate's, or "MJ" for the whole set."""
        return frames.tests(self._summary)

    @property
    def vuong(self) -> pd.DataFrame:
        """Vuong's test of each pair. The statistic is positive where `first` fits better."""
        return frames.vuong(self._summary)

    @property
    def replicates(self) -> pd.DataFrame:
        """A row for each group, null model and bootstrap replicate."""
        return self._run.tables["replicates"].copy()

    @property
    def seed(self) -> int:
        """The seed that repeats this result, whether it was given or drawn."""
        return self._summary.seed

    @property
    def selected(self) -> str:
        """The only group's selected candidate. It is adequate only if the set is not `rejected`."""
        return str(self._verdict("selected").selected)

    @property
    def beyond(self) -> str | None:
        """The adequate model that was found in the wider set, after the only group's candidates were rejected."""
        found = self._verdict("beyond").beyond
        return found.model if found else None

    @property
    def rejected(self) -> bool:
        """Whether the verdict rejects the only group's candidate set."""
        return bool(self._verdict("rejected").rejected)

    @property
    def p_value(self) -> float:
        """The bootstrap p-value of the only group's verdict."""
        return cast(float, self._verdict("p_value").p_value)

    @property
    def _summary(self) -> Comparison:
        return cast(Comparison, self._run.summary)

    def _verdict(self, name: str) -> GroupVerdict:
        """Without a verdict this raises, since None would be read as "not rejected"."""
        verdict = _only(self._summary.groups, "group", name, "verdict").verdict
        if verdict.rejected is None:
            raise InputError(f"There is no .{name}, as not every candidate could be tested. See .warnings.")
        return verdict


@frozen(eq=False, repr=False)
class BacktestResult(FitResult):
    """A back-test. Everything else that it gives is of the fit of all the data."""

    @property
    def backtest(self) -> pd.DataFrame:
        """A row for each group, cut and model: the projected survival, the `observed`, and whether it `held`."""
        return frames.backtest(cast(Backtest, self._run.summary))


def result_of(run: Run) -> FitResult:
    if isinstance(run.summary, Backtest):
        return BacktestResult(run)
    return CompareResult(run) if isinstance(run.summary, Comparison) else FitResult(run)


def _indexed(table: pd.DataFrame, new: Any) -> pd.DataFrame:
    """Give each row of predictions the index that its subject has in a data frame of new subjects."""
    return table.set_axis(new.index[table["subject"].to_numpy(int) - 1]) if isinstance(new, pd.DataFrame) else table


def _only(records: Sequence[Item], noun: str, name: str, table: str) -> Item:
    if len(records) != 1:
        raise InputError(
            f".{name} is for a result with one {noun}, and this has {len(records)}. Use the table .{table}."
        )
    return records[0]


def _unpickle(run: bytes) -> FitResult:
    return result_of(pickle.loads(run))


def load(
    folder: PathLike | Iterable[PathLike] | Mapping[str, PathLike], *others: PathLike
) -> "FitResult | CompareResult | StudyResult | CombinedStudies":
    """Open a stored fit, comparison, back-test or study. No plugin is needed, and no formula is evaluated.

    Several studies open as one result, to compare them. Give their folders, or a mapping from names to folders.

    Raises:
        InputError: The folder holds no run, a damaged one, or one of a newer format.
    """
    given = [folder, *others] if others else folder
    if isinstance(given, Iterable) and not isinstance(given, str | bytes):
        from curekit._api.combined_studies import load_studies

        return load_studies(given)
    path = as_path(folder, "A stored run")
    manifest = read_manifest(path)
    if manifest.get("kind") == STUDY:
        from curekit._api.study_result import load_study

        return load_study(path)
    return result_of(read_run(path, manifest))
