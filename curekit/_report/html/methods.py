"""The methods section, in words that are true of the options that a run used."""

from collections.abc import Iterable, Iterator

from curekit._report.wording import Record, count, listed, percent

CITATION = (
    "Cynthia A. V. Tojeiro, Francisco Cribari-Neto, Tatiene C. Souza and Tarciana L. Pereira. J- and MJ-Type "
    "Tests for Non-Nested Parametric Survival Models with a Cure Fraction: A Score Test Approach."
)

_STRUCTURES = {
    "mixture": "as mixture cure models",
    "nonmixture": "as non-mixture cure models",
    "nocure": "without a cure fraction",
}
_STATISTICS = {
    "paper": (
        "The paper statistic is the J of Tojeiro et al.: the mean over subjects of the best competitor's "
        "log-likelihood minus the candidate's, corrected by its bootstrap mean, standardised and squared. Its MJ "
        "is the smallest J, and selects that candidate."
    ),
    "sandwich": (
        "The sandwich statistic divides the numerator of J by the partial information given by Tojeiro et al., "
        "which allows for the candidate's estimated parameters; replicates in which that is not positive are "
        "left out. Its MJ is the smallest J, and selects that candidate."
    ),
    "adjusted": (
        "The adjusted statistic is curekit's own, is not in the paper, and is supported by simulation only. It "
        "is the largest squared standardised contrast with the competitors, after regression on the candidate's "
        "estimates across replicates. The candidate with the largest p-value is selected, and gives the set its "
        "p-value."
    ),
}
_SCHEMES = {
    "exponential": "from an exponential law fitted to the observed follow-up, as in the paper",
    "conditional": (
        "conditionally, which is not the paper's scheme: censored subjects kept their times, and the others drew "
        "one beyond their event from the reverse Kaplan–Meier estimate"
    ),
}
_AUTO = (
    "replicates were censored exponentially, unless a likelihood-ratio test against a power-law censoring hazard "
    "rejected that at the 5% level, and conditionally if it did."
)


def run_methods(summary: Record) -> list[str]:
    """A paragraph on the fits and, for a comparison, one on the tests."""
    parts = [_fitting(summary), *([_testing(summary)] if summary["kind"] == "compare" else [])]
    return [" ".join(sentences) for sentences in parts]


def study_methods(summary: Record) -> list[str]:
    settings = summary["settings"]
    design = (
        f"With curekit {summary['versions']['curekit']}, we simulated {count(len(settings['grid']), 'setting')}, "
        f"with {count(settings['runs'], 'sample')} {'' if summary['complete'] else 'planned '}for each (seed "
        f"{summary['seed']}), and fitted the candidates to every sample by maximum likelihood. Runs in which a fit "
        "failed were counted and left out."
    )
    if not settings["replicates"]:
        return [f"{design} There was no bootstrap, and so no test."]
    testing = [
        f"The J and MJ tests (Tojeiro et al.) were made at the {percent(settings['alpha'])} level, with "
        f"{count(settings['replicates'], 'bootstrap replicate')} under each null. A null counts as true if its "
        "candidate, or for MJ any candidate, contains the model that the data were drawn from.",
        *_statistics(settings["statistics"]),
        *(
            f"Under the auto scheme, {_AUTO}"
            if scheme == "auto"
            else f"Under the {scheme} scheme, replicates were censored {_SCHEMES[scheme]}."
            for scheme in settings["censoring"]
        ),
    ]
    return [design, " ".join(testing)]


def _statistics(names: Iterable[str]) -> Iterator[str]:
    for name in names:
        yield _STATISTICS.get(name, f"The {name} statistic comes from a plugin, and is not in the paper.")


def _fitting(summary: Record) -> Iterator[str]:
    settings = summary["settings"]
    models = settings["models"]
    ways = []
    for structure, words in _STRUCTURES.items():
        if names := [_described(model) for model in models if model["structure"] == structure]:
            single = words.replace("as ", "as a ").removesuffix("s")
            ways.append(f"{listed(names)} {single if len(names) == 1 else words}")
    apart = f", separately for each value of {settings['by']}" if settings.get("by") else ""
    yield (
        f"With curekit {summary['versions']['curekit']}, we fitted {'; '.join(ways)}, by maximum likelihood for "
        f"right-censored data{apart}."
    )
    yield from _covariates(models)
    if settings.get("entry"):
        yield "To allow for delayed entry, each subject's contribution was conditioned on survival to entry."
    if step := settings["resolution"]:
        way = "to the nearest" if settings["rounding"] == "nearest" else f"{settings['rounding']} to a"
        yield (
            f"Times were taken as rounded {way} multiple of {step:.4g}: an event contributed the probability of "
            "its interval, and a censored subject the survival at its interval's middle."
        )
    yield (
        "Standard errors come from the observed information, and 95% intervals were formed on each parameter's "
        "transformed scale. BIC counts subjects."
    )


def _described(model: Record) -> str:
    return (
        model["label"]
        if model["label"].startswith(model["model"])
        else f"{model['label']} ({model['model']})"
    )


def _covariates(models: list[Record]) -> Iterator[str]:
    for part, words in (("cure", "The logit of the cure fraction"), ("latency", "The time to the event")):
        for formula in dict.fromkeys(model[part] for model in models if model[part]):
            names = [model["label"] for model in models if model[part] == formula]
            yield f"{words} depended on {formula}{f' in {listed(names)}' if len(names) < len(models) else ''}."
    if any(model["cure"] or model["latency"] for model in models):
        yield "Fitted curves and cure fractions are averages over the subjects."


def _testing(summary: Record) -> Iterator[str]:
    settings = summary["settings"]
    statistics = settings["statistic"]
    yield (
        "Each fitted candidate was tested against the others with a J test, and the set as a whole with the MJ "
        f"test (Tojeiro et al.), at the {percent(settings['alpha'])} level."
    )
    yield from _statistics(statistics)
    if len(statistics) > 1:
        yield f"All statistics used the same replicates, and the verdict is that of {statistics[0]}."
    yield (
        f"Bootstrap p-values come from {count(settings['replicates'], 'replicate')} drawn from each candidate's "
        f"fit (seed {summary['seed']}), to which the candidates were refitted."
    )
    yield from _replicates(summary)
    yield from _extensions(settings)


def _replicates(summary: Record) -> Iterator[str]:
    tested = [group for group in summary["groups"] if group["censoring"]]
    schemes = [group["censoring"] for group in tested]
    for scheme in dict.fromkeys(schemes):
        partly = f" in {schemes.count(scheme)} of the {len(schemes)} groups" * (len(set(schemes)) > 1)
        yield f"Replicates were censored{partly} {_SCHEMES[scheme]}."
    if summary["settings"]["censoring"] == "auto":
        yield f"The scheme followed a fixed rule: {_AUTO}"
    if failed := sum(model["failed_replicates"] or 0 for group in tested for model in group["models"]):
        yield f"In all, {count(failed, 'replicate')} could not be fitted, and none was redrawn or counted."


def _extensions(settings: Record) -> Iterator[str]:
    models = settings["models"]
    used = {
        "covariates": any(model["cure"] or model["latency"] for model in models),
        "entry times": settings.get("entry"),
    }
    if kept := [name for name, present in used.items() if present]:
        yield f"Replicates kept the subjects' {listed(kept)}."
    if settings["resolution"]:
        yield "Replicates were rounded as the data were."
    used |= {
        "rounded times": settings["resolution"],
        "structures other than the mixture": any(model["structure"] != "mixture" for model in models),
    }
    if beyond := [name for name, present in used.items() if present]:
        yield f"The use of these tests with {listed(beyond)} is curekit's extension of the paper."
