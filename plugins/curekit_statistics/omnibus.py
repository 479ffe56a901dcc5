"""One test from `adjusted`, which sees what a competitor fits better, and `smooth`, which sees what none does."""

from collections.abc import Mapping

import numpy as np

import curekit
from curekit_statistics._rows import Array, null_estimates, ranked
from curekit_statistics.adjusted import contrasts, largest_contrast
from curekit_statistics.smooth import cause_p_values, components, sum_of_squares


class Omnibus(curekit.Statistic):
    """−log of the product of the two p-values. Each replicate has its own two, so their dependence is allowed for."""

    name = "omnibus"
    description = (
        "The statistic “omnibus” is curekit's own, is not in the paper, and is supported by simulation only. It "
        "is minus the log of the product of two bootstrap p-values: that of the largest standardised contrast "
        "with a competitor, and that of a smooth test of fit with four Legendre scores, which needs none. Both "
        "allow for the candidate's estimates by regression across replicates. The set is rejected if every "
        "candidate is, and the lowest AIC among those left is selected."
    )
    needs_competitor = False
    selects_by_aic = True

    def reduce(self, block: curekit.Block) -> dict[str, Array]:
        return null_estimates(block) | contrasts(block) | components(block)

    def test(self, observed: Mapping[str, float], replicates: Mapping[str, Array], n: int) -> curekit.Outcome:
        smooth, by_cause = sum_of_squares(observed, replicates), cause_p_values(observed, replicates)
        if not any(key.startswith("mean.") for key in observed):
            return ranked(smooth, by_cause)
        # Whole numbers are multiplied, so that equal products are exactly equal.
        product = _at_or_above(smooth) * _at_or_above(largest_contrast(observed, replicates))
        return ranked(np.log(smooth.size**2 / product), by_cause)


def _at_or_above(values: Array) -> Array:
    """For each row, how many rows are at least as large."""
    return values.size - np.searchsorted(np.sort(values), values)


@curekit.hookimpl
def curekit_statistics() -> list[curekit.Statistic]:
    return [Omnibus()]
