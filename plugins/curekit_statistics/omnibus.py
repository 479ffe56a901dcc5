"""One test from `adjusted`, which sees what a competitor fits better, `smooth`, which sees what none does, and with
covariates `terms`, which sees a wrong formula."""

from collections.abc import Mapping

import numpy as np
from attrs import evolve

import curekit
from curekit_statistics._rows import Array, null_estimates, ranked
from curekit_statistics.adjusted import contrasts, largest_contrast
from curekit_statistics.smooth import cause_p_values, components, sum_of_squares
from curekit_statistics.terms import PREFIX, lacking_terms, strongest, term_evidence

_NOTABLE = 0.9  # `terms` counts only above this quantile of its rows


class Omnibus(curekit.Statistic):
    """−log of the product of the two p-values. Each replicate has its own two, so their dependence is allowed for."""

    name = "omnibus"
    description = (
        "The statistic “omnibus” is curekit's own, is not in the paper, and is supported by simulation only. It "
        "is minus the log of the product of two bootstrap p-values: that of the largest standardised contrast "
        "with a competitor, and that of a smooth test of fit with four Legendre scores, which needs none. Both "
        "allow for the candidate's estimates by regression across replicates. With covariates it adds the "
        "evidence of the strongest score for a term that the formulas lack, as far as that exceeds its 90th "
        "percentile among the replicates. The set is rejected if every candidate is, and the lowest AIC among those "
        "left is selected."
    )
    needs_competitor = False
    selects_by_aic = True
    takes_weights = True
    takes_few_competitors = True

    def reduce(self, block: curekit.Block) -> dict[str, Array]:
        return null_estimates(block) | contrasts(block) | components(block) | term_evidence(block)

    def test(self, observed: Mapping[str, float], replicates: Mapping[str, Array], n: int) -> curekit.Outcome:
        smooth, by_cause = sum_of_squares(observed, replicates), cause_p_values(observed, replicates)
        tests = [smooth]
        if any(key.startswith("mean.") for key in observed):
            tests.append(largest_contrast(observed, replicates))
        # Whole numbers are multiplied, so that equal products are exactly equal.
        joint = np.log(smooth.size ** len(tests) / np.prod([_at_or_above(each) for each in tests], axis=0))
        if not any(key.startswith(PREFIX) for key in observed):
            return ranked(joint if len(tests) > 1 else smooth, by_cause)
        # A third p-value would add noise to every row, and could never be smaller than the replicates allow.
        evidence = strongest(observed, replicates)
        joint += np.maximum(evidence - np.quantile(evidence, _NOTABLE), 0)
        return evolve(ranked(joint, by_cause), lacking_terms=lacking_terms(observed, replicates))


def _at_or_above(values: Array) -> Array:
    """For each row, how many rows are at least as large."""
    return values.size - np.searchsorted(np.sort(values), values)


@curekit.hookimpl
def curekit_statistics() -> list[curekit.Statistic]:
    return [Omnibus()]
