"""Everything that a fit or a comparison reports. These classes define `--json` and the stored run.json.

A field's name is a released key, so changing one takes a new format and a migration.
A field with a default may be absent from a stored run. A number that does not exist, or is not finite, is None.
"""

import math
from typing import Any

from attrs import frozen

from curekit._contract.statistic import LackingTerm
from curekit._results.document import omitted, remainder

Number = float | None
PROFILE, WALD, FIXED = "profile", "wald", "fixed"
SHOWN, UNCERTAIN, NOT_SHOWN = "shown", "uncertain", "not shown"
FAR_BEHIND = 10  # in AIC
ALL_PARTS = "all"


def normal_p_value(estimate: Number, se: Number) -> Number:
    """The two-sided p-value of an estimate, if it has a standard error."""
    return math.erfc(abs(estimate / se) / math.sqrt(2)) if se and estimate is not None else None


@frozen
class Interval:
    estimate: Number
    lower: Number
    upper: Number


@frozen
class Ratio(Interval):
    """The exponential of a coefficient."""

    kind: str


@frozen
class ParameterResult(Interval):
    se: Number
    boundary: bool
    ratio: Ratio | None = omitted()
    target: str | None = omitted()
    """What it acts on, if it is a coefficient."""
    fixed: bool | None = omitted()
    p_value: Number = None
    """Wald's, for a coefficient."""
    part: str | None = omitted()
    term: str | None = omitted()
    label: str | None = omitted()
    """A coefficient's part of the model, its term of the formula and its own meaning, in words for a table."""


@frozen
class TermTest:
    """The test that a term has no effect on one part of a model, or with the part "all" on any."""

    term: str
    part: str
    df: int
    statistic: Number = None
    p_value: Number = None
    note: str | None = None


@frozen
class CureInterval:
    lower: Number
    upper: Number
    method: str


@frozen(kw_only=True)
class Formulas:
    cure: str | None
    latency: str | None
    shares: str | None = omitted()
    on: dict[str, str] | None = omitted()
    link: str | None = omitted()

    @property
    def terms(self) -> dict[str, str]:
        """Each formula, by the name of what it acts on."""
        named = {"cure": self.cure, "latency": self.latency, "shares": self.shares, **(self.on or {})}
        return {name: formula for name, formula in named.items() if formula}


@frozen(kw_only=True)
class ModelResult:
    name: str
    family: str
    structure: str
    formulas: Formulas
    settings: dict[str, Any]
    status: str
    reason: str | None = None
    boundary: tuple[str, ...] = ()
    n_parameters: int | None = None
    loglik: Number
    aic: Number
    bic: Number
    cure_fraction: Number
    cure_interval: CureInterval | None = None
    parameters: dict[str, ParameterResult]
    km_max_difference: Number = None
    km_mean_difference: Number = None
    terms: tuple[TermTest, ...] | None = omitted()
    """They take further fits, so they are made only when they are wanted."""

    @property
    def is_fitted(self) -> bool:
        return self.status != "failed"

    @property
    def coefficients(self) -> dict[str, ParameterResult]:
        return {name: each for name, each in self.parameters.items() if each.target}

    @property
    def cure_varies(self) -> bool:
        """Whether covariates act on the structure's cure fraction."""
        return any(each.target == "cure" for each in self.parameters.values())

    @property
    def has_profile_interval(self) -> bool:
        return self.cure_interval is not None and self.cure_interval.method == PROFILE


@frozen(kw_only=True)
class Decision:
    p_bootstrap: Number
    p_asymptotic: Number
    rejected: bool | None


@frozen(kw_only=True)
class CandidateTest(Decision):
    j: Number
    undefined_replicates: int | None
    note: str | None = None
    cause_p_values: dict[str, float] | None = omitted()


@frozen(kw_only=True)
class TestedModel(ModelResult):
    q_mean: Number
    q_sd: Number
    bias: Number
    failed_replicates: int | None
    statistics: dict[str, CandidateTest]


# One group.


@frozen
class Landmark:
    """The Kaplan–Meier estimate at a round time."""

    time: float
    at_risk: int
    events: int
    survival: Number
    lower: Number
    upper: Number
    between: tuple[float, ...] | None = omitted()
    """Where the curve falls between two visits: the least and the most that it may be. `survival` is interpolated."""
    net: Interval | None = omitted()
    """With a life table, Pohar Perme's estimate of net survival."""


@frozen
class CauseResult:
    """One of the competing causes, with its Aalen–Johansen incidence at the times of the landmarks."""

    cause: str
    events: int
    incidence: tuple[Interval, ...]


@frozen(kw_only=True)
class FollowUpResult:
    """Maller and Zhou's test, followed by the finding about a plateau, which starts at the field `finding`."""

    test: str = "Maller–Zhou"
    last_event: Number
    last_time: Number
    statistic: int | None = None
    p_value: Number = None
    note: str | None = None
    finding: str | None = None
    ratio: Number = None
    model: str | None = None
    cure: Number = None


@frozen
class CureLevel(Interval):
    """The mean cure fraction of the subjects with one level of a factor."""

    column: str
    level: str
    at_most: float


@frozen
class ReportedCure:
    """What the answer says of cure. Unless it is `determined`, the data allow anything from 0 to `at_most`, and the
    figures of `model` hold only if that model does for ever."""

    model: str
    determined: bool
    at_most: float
    levels: tuple[CureLevel, ...]


@frozen
class LikelihoodRatio:
    inner: str
    outer: str
    statistic: Number
    df: int
    reference: str = "none"
    p_value: Number = None
    note: str | None = None


@frozen(kw_only=True)
class GroupResult:
    group: str | None
    n: int
    events: int
    analysed: bool
    reason: str | None
    models: tuple[ModelResult, ...]
    estimator: str = "Kaplan–Meier"
    """The name of the non-parametric estimator. Its curve is under the keys that are named after Kaplan and Meier."""
    kaplan_meier: tuple[Landmark, ...]
    causes: tuple[CauseResult, ...] | None = omitted()
    kaplan_meier_origin: float
    median_survival: Interval
    median_between: tuple[float, ...] | None = omitted()
    follow_up: FollowUpResult
    cure: ReportedCure | None = None
    likelihood_ratio: tuple[LikelihoodRatio, ...]
    warnings: tuple[str, ...]
    advice: tuple[str, ...]
    wider_model: ModelResult | None = omitted()
    """The adequate model that a comparison found beyond its candidates."""

    @property
    def all_models(self) -> tuple[ModelResult, ...]:
        return (*self.models, self.wider_model) if self.wider_model else self.models

    def model(self, name: str) -> ModelResult:
        return next(model for model in self.all_models if model.name == name)

    @property
    def leading(self) -> ModelResult | None:
        """The model that is shown when only one is: that with the lowest AIC, or else any that was fitted."""
        return self.lowest("aic") or next((model for model in self.models if model.is_fitted), None)

    @property
    def regressions(self) -> list[ModelResult]:
        """The models whose effects are shown: the leading one of those with covariates, and any that has no AIC."""
        models = [model for model in self.all_models if model.coefficients]
        ranked = [model for model in models if model.aic is not None]
        first = min(ranked, key=lambda model: (model is not self.leading, model.aic), default=None)
        return [model for model in models if model is first or model.aic is None]

    def lowest(self, criterion: str) -> ModelResult | None:
        """The best model by "aic" or "bic"."""
        fitted = [model for model in self.models if model.loglik is not None]
        return min(fitted, key=lambda model: round(getattr(model, criterion), 6), default=None)


@frozen
class Misfit:
    """Where a fitted curve is furthest from Kaplan–Meier: the time, and the two survivals there."""

    time: float
    observed: float
    fitted: float
    start: float
    end: float
    """The event times around it between which the gap stays at least half as wide."""
    cause: str | None = omitted()
    """With competing causes, the one whose incidences `observed` and `fitted` are."""


@frozen
class Beyond:
    """The first member of the wider set that is not rejected. Its last two fields mean what the verdict's do."""

    model: str
    p_value: float
    aic: float
    error_bound: Number
    close_enough: bool | None


@frozen
class GroupVerdict:
    """`p_value`, `rejected` and `selected` are None unless every candidate in the tests has a p-value."""

    statistic: str
    p_value: Number
    rejected: bool | None
    selected: str | None
    p_values: dict[str, Number]
    misfit: Misfit | None = None
    misfitted_causes: tuple[str, ...] | None = omitted()
    """After a rejection with competing causes: those whose own test rejects the selected candidate too."""
    misfitted_terms: tuple[LackingTerm, ...] = ()
    """After a rejection with covariates: what the selected candidate's formulas lack, the worst first."""
    beyond: Beyond | None = None
    wider_p_values: dict[str, Number] | None = omitted()
    """The members of the wider set that were tested, in their order."""
    error_bound: Number = None
    """A 95% upper limit for the selected candidate's largest error in survival, while a tenth are at risk."""
    no_bound_because: str | None = omitted()
    close_enough: bool | None = None
    """Whether the bound is within the tolerance. It is None without either."""

    @property
    def has_adequate_model(self) -> bool:
        return self.rejected is False or self.beyond is not None

    def candidates(self, alpha: float, *, rejected: bool) -> list[str]:
        return [name for name, p in self.p_values.items() if p is not None and (p <= alpha) == rejected]


@frozen(kw_only=True)
class SetTest(Decision):
    statistic: Number
    selected: str | None


@frozen
class Vuong:
    """Vuong's statistic, positive where `first` fits better. None where the two fits coincide."""

    first: str
    second: str
    statistic: Number
    p_value: Number


@frozen(kw_only=True)
class TestedGroup(GroupResult):
    models: tuple[TestedModel, ...]
    verdict: GroupVerdict
    censoring: str | None
    censoring_p_value: Number
    censoring_by_covariates: bool | None = omitted()
    mj: SetTest
    """The first of `statistics`."""
    statistics: dict[str, SetTest]
    vuong: tuple[Vuong, ...]

    @property
    def leading(self) -> ModelResult | None:
        """The adequate model beyond the set, or else the selected one, if there is one."""
        if self.wider_model:
            return self.wider_model
        return self.model(self.verdict.selected) if self.verdict.selected else super().leading


# The whole run.


@frozen(kw_only=True)
class ModelSetting(Formulas):
    label: str
    model: str
    structure: str
    settings: dict[str, Any]
    fixed: dict[str, float] | None = omitted()


@frozen(kw_only=True)
class Settings:
    options: dict[str, Any] = remainder()
    """The other stored options, by name."""
    models: tuple[ModelSetting, ...]

    @property
    def by(self) -> str | None:
        return self.options.get("by")

    @property
    def causes(self) -> list[str]:
        return self.options.get("causes") or []

    @property
    def sampling_weights(self) -> bool:
        return self.options.get("weight_kind") == "sampling"

    @property
    def net(self) -> bool:
        """Whether the models are of net survival, beside deaths from other causes."""
        return bool(self.options.get("life_table") or self.options.get("background_hazard"))


@frozen(kw_only=True)
class TestSettings(Settings):
    replicates: int
    alpha: float
    censoring: str
    statistic: tuple[str, ...]
    tolerance: Number = omitted()


@frozen
class StatusAccount:
    """How often each value of the status column was taken in each way."""

    column: str
    event: dict[str, int]
    censored: dict[str, int]
    missing: dict[str, int]


@frozen
class DataAccount:
    source: str | None
    hash: str
    """The hash is of the values used, so the file's format and the order of its rows do not change it."""
    rows_read: int
    rows_used: int
    left_out: dict[str, int]
    time_unit: str | None
    status: StatusAccount | None = omitted()


@frozen
class PluginVersion:
    """A plugin that was defined on the spot has no package or version."""

    kind: str
    name: str
    package: str | None
    version: str | None
    description: str | None = omitted()


@frozen
class Versions:
    curekit: str
    python: str
    numpy: str
    scipy: str
    plugins: tuple[PluginVersion, ...]
    earlier: tuple[str, ...] | None = omitted()
    """The libraries that a study had before it was resumed."""


@frozen
class JointFit:
    """A candidate fitted to all the groups at once, and its likelihood-ratio test against a fit to each."""

    model: str
    aic_joint: Number
    aic_separate: Number
    statistic: Number = None
    df: int | None = None
    p_value: Number = None
    note: str | None = None


@frozen
class CommonModel:
    """The model with the lowest summed AIC among those that every group has. In a comparison, none rejects it."""

    model: str
    aic: float
    cure: dict[str, ReportedCure]
    """What is said of each group's cure under it."""


@frozen(kw_only=True)
class Summary:
    """What `--json` prints for a fit."""

    kind: str
    seed: int | None
    settings: Settings
    data: DataAccount
    versions: Versions
    warnings: tuple[str, ...]
    groups: tuple[GroupResult, ...]
    joint: tuple[JointFit, ...] | None = omitted()
    common: CommonModel | None = None

    def cure_of(self, group: GroupResult) -> ReportedCure | None:
        """A change of family from group to group could reverse a trend, so the common model is used if there is one."""
        return self.common.cure.get(str(group.group)) if self.common else group.cure

    def group(self, label: str | None) -> GroupResult:
        return next(group for group in self.groups if group.group == label)


@frozen(kw_only=True)
class Comparison(Summary):
    seed: int
    settings: TestSettings
    groups: tuple[TestedGroup, ...]

    @property
    def deciding(self) -> str:
        """The statistic that gives the verdict."""
        return self.groups[0].verdict.statistic


@frozen
class BacktestRow:
    """The survival at `time`, as a model projected it from the data up to `cut`, and as it was seen later."""

    group: str | None
    cut: float
    model: str
    time: float
    estimate: Number
    lower: Number
    upper: Number
    observed: float
    held: bool | None
    """Whether the interval holds `observed`. None if there is no interval."""


@frozen
class LaterSurvival:
    """What all of a group's data show at the time that a back-test scores."""

    group: str | None
    estimator: str
    at_risk: int
    estimate: float
    lower: Number
    upper: Number


@frozen(kw_only=True)
class Backtest(Summary):
    """The other keys are those of the fit of all the data."""

    backtest: tuple[BacktestRow, ...]
    later: tuple[LaterSurvival, ...]


SUMMARIES: dict[str, type[Summary]] = {"fit": Summary, "compare": Comparison, "backtest": Backtest}


# What a run keeps of a fit, so that it can predict later. Nothing in it depends on how the maximum was found.


@frozen
class StoredFormula:
    target: str
    formula: str
    columns: tuple[str, ...]
    centres: tuple[float, ...]
    levels: dict[str, tuple[str, ...]]


@frozen
class StoredCurve:
    time: tuple[float, ...]
    survival: tuple[Number, ...]


@frozen(kw_only=True)
class FitRecord:
    family: str
    settings: dict[str, Any]
    structure: str
    link: str | None
    formulas: tuple[StoredFormula, ...]
    fixed: dict[str, float]
    time_factor: float
    status: str
    loglik: float
    names: tuple[str, ...]
    point: tuple[Number, ...]
    """In the order of `names`: the family's transformed parameters for times multiplied by `time_factor` and the
    cure fraction on the scale of `link`, both at the columns' centres, and then the coefficients."""
    spread: tuple[tuple[Number, ...], ...]
    """The covariance is the sum of these vectors' outer products, which keeps its precision near collinearity."""
    flat: tuple[tuple[Number, ...], ...]
    """The directions that the data do not determine. A parameter at one of its limits counts as known."""
    check: StoredCurve
    """A few points of the fitted curve. With `loglik`, they show later whether the family is still the same."""


@frozen
class StoredFit:
    group: str | None
    model: str
    record: FitRecord
