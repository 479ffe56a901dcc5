"""A test that takes each competitor apart, and allows for the bias being evaluated at an estimate."""

from collections.abc import Mapping

import numpy as np

import curekit
from curekit_statistics._rows import Array, can_regress, null_estimates, ranked, residuals, stacked, standardised


class Adjusted(curekit.Statistic):
    """The largest squared contrast, once what the null's own estimates explain of each is taken out."""

    name = "adjusted"
    description = (
        "The statistic “adjusted” is curekit's own, is not in the paper, and is supported by simulation "
        "only. It is the largest squared standardised contrast with the competitors, after regression on "
        "the candidate's estimates across replicates. The candidate with the largest p-value is selected, "
        "and gives the set its p-value."
    )
    takes_weights = True
    takes_few_competitors = True

    def reduce(self, block: curekit.Block) -> dict[str, Array]:
        return null_estimates(block) | contrasts(block)

    def test(self, observed: Mapping[str, float], replicates: Mapping[str, Array], n: int) -> curekit.Outcome:
        if not can_regress(stacked(observed, replicates, "estimate.")):
            note = "There are too few replicates to regress on the estimates. Raise --replicates."
            return curekit.Outcome(statistic=None, p_bootstrap=None, note=note)
        return ranked(largest_contrast(observed, replicates))


def contrasts(block: curekit.Block) -> dict[str, Array]:
    """The mean and standard deviation of the contrast with each competitor, and with the best of several."""
    null = block.loglik[block.null]
    moments = {f"versus.{name}": block.mean_and_sd(block.loglik[name] - null) for name in block.competitors}
    if len(moments) > 1:
        moments["best"] = block.q_mean, block.q_sd
    numbers: dict[str, Array] = {}
    for name, (mean, sd) in moments.items():
        numbers |= {f"mean.{name}": mean, f"sd.{name}": np.where(block.coincide(sd), 0.0, sd)}
    return numbers


def largest_contrast(observed: Mapping[str, float], replicates: Mapping[str, Array]) -> Array:
    """The statistic of the observed sample, and then of each replicate."""
    estimates, means, spreads = (stacked(observed, replicates, prefix) for prefix in ("estimate.", "mean.", "sd."))
    # Where two fits coincide, their contrast holds no evidence either way.
    scaled = residuals(means, estimates) / np.where(spreads > 0, spreads, np.inf)
    return (standardised(scaled) ** 2).max(axis=1)


@curekit.hookimpl
def curekit_statistics() -> list[curekit.Statistic]:
    return [Adjusted()]
