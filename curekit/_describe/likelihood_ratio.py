"""Likelihood-ratio tests between nested candidates."""

from collections.abc import Mapping

from attrs import evolve

from curekit._fitting.observed import BOUNDARY, Fit
from curekit._results.records import LikelihoodRatio
from curekit._statistics.observed import Nesting

# How closely a search finds a maximum on a boundary, and one inside, in twice the log-likelihood.
_SHORTFALL, _NO_GAIN = 1e-3, 1e-6


def likelihood_ratio(nesting: Nesting, fits: Mapping[str, Fit]) -> LikelihoodRatio:
    """A small p-value rejects the inner model in favour of the outer."""
    inner, outer, df = fits[nesting.inner], fits[nesting.outer], nesting.constraints
    gain = 2 * (outer.loglik - inner.loglik)
    statistic = gain if gain > _NO_GAIN else 0.0
    record = LikelihoodRatio(nesting.inner, nesting.outer, statistic, df)
    if gain < -_SHORTFALL:
        note = f"'{nesting.outer}' scores below a model that it contains, so its fit is only a local maximum."
        return evolve(record, statistic=None, note=note)
    if not nesting.identified:
        note = (
            f"The cure coefficients of '{nesting.outer}' mean nothing without a cure fraction, so no "
            "chi-square distribution applies."
        )
        return evolve(record, note=note)
    notes = []
    reference, p_value = f"chi-square with {df} df", _tail(statistic, df)
    if nesting.on_boundary:
        # Exact for one parameter on a boundary. For more, the weights depend on the information, but no
        # convex cone gives a heavier tail than this.
        reference = f"50:50 mixture of chi-square with {df - 1} and {df} df"
        p_value = (p_value + _tail(statistic, df - 1)) / 2
    if nesting.on_boundary > 1:
        reference = f"at most a {reference}"
        notes.append(f"{nesting.on_boundary} parameters lie on a boundary, so the p-value is an upper bound.")
    if inner.status == BOUNDARY:
        notes.append(f"The fit of '{nesting.inner}' is itself on a boundary, so the p-value is approximate.")
    return evolve(record, reference=reference, p_value=p_value, note=" ".join(notes) or None)


def _tail(statistic: float, df: int) -> float:
    """P(χ² ≥ statistic). With no degrees of freedom, all of the mass is at 0."""
    from scipy.special import chdtrc

    return float(chdtrc(df, statistic)) if df else float(statistic == 0)
