"""The methods section, in words that are true of the options that were used."""

from collections.abc import Iterator

from curekit import _defaults
from curekit._bootstrap.censoring import AUTO, CONDITIONAL, EXPONENTIAL
from curekit._data.kinds import words
from curekit._model.breslow import COX
from curekit._registry import registry
from curekit._report.wording import Document, count, listed, percent
from curekit._results.records import Comparison, ModelSetting, Settings, Summary, Versions

CITATION = (
    "Cynthia A. V. Tojeiro, Francisco Cribari-Neto, Tatiene C. Souza and Tarciana L. Pereira. "
    "J- and MJ-Type Tests for Non-Nested Parametric Survival Models with a Cure Fraction: "
    "A Score Test Approach."
)
FORECAST_METHOD = (
    "The forecast is curekit's own method: a Bayesian random walk of the log hazard, whose limits are quantiles of "
    "1,000 draws."
)
LIMITS_METHOD = (
    "A candidate's projections have delta-method intervals or, where its likelihood is far from normal, the quantiles "
    "of 1,000 draws that follow the profile likelihood."
)
_BACKTEST = (
    "In the back-test, follow-up was cut short, the models were fitted again, and the survival that they projected was "
    "set against the non-parametric estimate from all the data."
)

_SCHEMES = {
    EXPONENTIAL: "at exponential times, at the rate observed in the sample, as in the paper",
    CONDITIONAL: (
        "conditionally, which is not the paper's scheme: censored subjects kept their times, and the others "
        "drew one beyond their event from the reverse Kaplan–Meier estimate"
    ),
    AUTO: (
        "at exponential times, unless a likelihood-ratio test against a power-law censoring hazard rejected "
        "that at the 5% level, and conditionally on the observed censoring if it did"
    ),
}


def run_methods(summary: Summary) -> list[str]:
    """A paragraph on the fits and, for a comparison or a back-test, one on that."""
    parts = [_fitting(summary), *([_testing(summary)] if isinstance(summary, Comparison) else [])]
    if summary.kind == "backtest":
        parts.append(iter([_BACKTEST, FORECAST_METHOD, LIMITS_METHOD]))
    return [" ".join(sentences) for sentences in parts]


def study_methods(summary: Document, versions: Versions) -> list[str]:
    settings = summary["settings"]
    samples = count(settings["runs"], "sample") + ("" if summary["complete"] else " planned")
    design = (
        f"With curekit {versions.curekit}, we simulated "
        f"{count(len(settings['grid']), 'setting')}, with {samples} for each (seed {summary['seed']}), and "
        "fitted the candidates to every sample by maximum likelihood. Runs in which a fit failed were "
        "counted and left out. Coverage is that of the 95% intervals of each fit, and a missing interval counted as "
        "a miss."
    )
    if not settings["replicates"]:
        return [f"{design} There was no bootstrap, and so no test."]
    testing = [
        f"Tests (Tojeiro et al.) were made at the {percent(settings['alpha'])} level, with "
        f"{count(settings['replicates'], 'bootstrap replicate')} under each null. A null counts as true if "
        "its candidate, or for MJ any candidate, contains the model that the data were drawn from.",
        *_statistics(versions),
        *(
            f"Under the scheme “{scheme}”, replicates were censored {_SCHEMES[scheme]}."
            for scheme in settings["censoring"]
        ),
    ]
    return [design, " ".join(testing)]


def _statistics(versions: Versions) -> Iterator[str]:
    """Each statistic describes itself. A run of format 1 stored no descriptions, so the built-ins are asked."""
    for plugin in versions.plugins:
        if plugin.kind == "statistic":
            text = plugin.description
            if text is None and plugin.package == "curekit":
                text = registry().built_in(plugin.name).description
            yield text or f"The statistic “{plugin.name}” comes from a plugin, and is not in the paper."


def _fitting(summary: Summary) -> Iterator[str]:
    settings = summary.settings
    models = settings.models
    ways = []
    for structure in dict.fromkeys([*_defaults.WORDING, *(model.structure for model in models)]):
        if names := [_described(model) for model in models if model.structure == structure]:
            unknown = f"with the cure structure “{structure}”"
            singular, plural = _defaults.WORDING.get(structure, (unknown, unknown))
            ways.append(f"{listed(names)} {plural if len(names) > 1 else singular}")
    apart = f", separately for each value of {settings.by}" if settings.by else ""
    yield f"With curekit {summary.versions.curekit}, we fitted {'; '.join(ways)}, by maximum likelihood{apart}."
    yield from _covariates(models)
    if any(model.model == COX for model in models):
        yield (
            f"In {COX} the hazards of the uncured are proportional, over Breslow's baseline, and none of them outlives "
            "the last event. Its standard errors allow for the estimation of that baseline."
        )
    if any(model.terms for group in summary.groups for model in group.models):
        test = "Wald's test" if settings.sampling_weights else "the likelihood ratio of the fits with and without it"
        yield f"A coefficient has Wald's p-value, and a term was tested as a whole by {test}."
    observed = words(settings.options)
    yield from (each.method for each in observed)
    source = "" if settings.sampling_weights else "Standard errors come from the observed information. "
    yield f"{source}95% intervals were formed on each parameter's transformed scale. BIC counts subjects."
    greenwood = "Kaplan–Meier intervals use Greenwood's variance on the log(−log) scale."
    yield next((each.curve_limits for each in observed if each.curve_limits), greenwood)
    groups = summary.groups
    if any(model.has_profile_interval for group in groups for model in group.models):
        yield "A cure fraction without covariates has a profile-likelihood interval instead."
    if any(group.follow_up.finding for group in groups):
        yield (
            "The plateau was judged, after Selukar and Othus (2023), by the model with the lowest AIC among "
            f"{listed(_defaults.PLATEAU)}, each with and without cure and without covariates. It is shown if that "
            "model's cure fraction is above 0.025 and, at the last observed time, the survival of the susceptible "
            "is under 0.05 of the population's. Up to 0.15 it is uncertain."
        )
    yield from _left_out(summary)


def _described(model: ModelSetting) -> str:
    label, family = model.label, model.model
    return label if label.partition(":")[0] == family else f"{label} ({family})"


def _covariates(models: tuple[ModelSetting, ...]) -> Iterator[str]:
    sentences: dict[str, list[str]] = {}
    for model in models:
        subjects = {
            "cure": f"The cure fraction, through the {model.link} link,"
            if model.link
            else "The logit of the cure fraction",
            "latency": "The time to the event",
            "shares": "The log odds between the causes",
            "all": "Every parameter",
        }
        own = [
            f"{subjects.get(name, f'The parameter {name}')} depended on {text}" for name, text in model.terms.items()
        ]
        for sentence in own + [
            f"The value of {name} was held at {value:g}" for name, value in (model.fixed or {}).items()
        ]:
            sentences.setdefault(sentence, []).append(model.label)
    for sentence, labels in sentences.items():
        yield f"{sentence} in {listed(labels)}." if len(labels) < len(models) else f"{sentence}."
    if any(model.terms for model in models):
        yield "Fitted curves are averages over the subjects."


def _left_out(summary: Summary) -> Iterator[str]:
    analysed = [group for group in summary.groups if group.analysed]
    if skipped := len(summary.groups) - len(analysed):
        yield f"{count(skipped, 'group')} could not be analysed."
    failed = [model.name for group in analysed for model in group.models if not model.is_fitted]
    if failed:
        where = " in one or more groups" if len(analysed) > 1 else ""
        yield f"No fit was obtained for {listed(dict.fromkeys(failed))}{where}."


def _testing(summary: Comparison) -> Iterator[str]:
    settings = summary.settings
    level, deciding = percent(settings.alpha), summary.deciding
    yield f"Each fitted candidate, and the set as a whole, was tested at the {level} level (Tojeiro et al.)."
    yield from _statistics(summary.versions)
    if len(settings.statistic) > 1:
        yield f"The verdict is that of “{deciding}”."
    yield (
        f"Bootstrap p-values come from {count(settings.replicates, 'replicate')} drawn from each "
        f"candidate's fit (seed {summary.seed}), to which the candidates were refitted."
    )
    yield from _replicates(summary)
    if any(group.verdict.wider_p_values for group in summary.groups):
        yield (
            "After a rejection, a wider set of models was fitted, and up to five were tested one at a time in order "
            "of AIC, until one was not rejected."
        )
    if any(group.verdict.error_bound for group in summary.groups):
        yield (
            "A model's error was bounded by its largest gap from the non-parametric estimate, plus 2.72 times that "
            "estimate's largest standard error, over the times at which a tenth were at risk."
        )
    yield from _extensions(settings)


def _replicates(summary: Comparison) -> Iterator[str]:
    tested = [group for group in summary.groups if group.censoring]
    schemes = [group.censoring for group in tested if group.censoring]
    for scheme in dict.fromkeys(schemes):
        partly = f" in {schemes.count(scheme)} of the {len(schemes)} groups" if len(set(schemes)) > 1 else ""
        yield f"Replicates were censored{partly} {_SCHEMES[scheme]}."
    if any(group.censoring_by_covariates for group in tested):
        yield "Where follow-up depended on the covariates, a Cox model of the censoring times replaced that estimate."
    if summary.settings.censoring == AUTO and any(group.censoring_p_value is not None for group in tested):
        yield "A likelihood-ratio test of a constant censoring hazard, at the 5% level, chose the scheme."
    if failed := sum(model.failed_replicates or 0 for group in tested for model in group.models):
        yield f"Replicates that could not be fitted ({failed:,} in all) were left out, and not redrawn."


def _extensions(settings: Settings) -> Iterator[str]:
    models, observed = settings.models, [each for each in words(settings.options) if each.replicates]
    beyond = [each.name for each in observed]
    if any(model.terms for model in models):
        beyond.insert(0, "covariates")
        yield "Replicates kept the subjects' covariates."
    if any(model.structure != _defaults.STRUCTURE for model in models):
        beyond.append("structures other than the mixture")
    yield from (each.replicates for each in observed)
    if beyond:
        yield f"The use of these tests with {listed(beyond)} is curekit's extension of the paper."
