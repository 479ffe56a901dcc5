"""The J and MJ tests of Tojeiro, Cribari-Neto, Souza and Pereira."""

import math
from collections.abc import Mapping

import numpy as np

import curekit
from curekit_statistics._rows import Array


class Paper(curekit.Statistic):
    """J = n (mean q − bias)² / var q, where the bias is the mean of the replicates' mean q."""

    name = "paper"
    description = (
        "The statistic “paper” is the J of Tojeiro et al.: the mean over subjects of the best competitor's "
        "log-likelihood minus the candidate's, corrected by its bootstrap mean, standardised and squared. "
        "Its MJ is the smallest J, and selects that candidate."
    )
    takes_weights = True

    def reduce(self, block: curekit.Block) -> dict[str, Array]:
        return {"mean": block.q_mean, "variance": np.where(block.coincide(block.q_sd), 0.0, block.q_sd**2)}

    def test(self, observed: Mapping[str, float], replicates: Mapping[str, Array], n: int) -> curekit.Outcome:
        bias = replicates["mean"].mean()
        j = n * (observed["mean"] - bias) ** 2 / observed["variance"]
        # As two fits merge, J grows without bound. So such a replicate counts in the null's favour.
        merged = replicates["variance"] == 0
        drawn = np.where(merged, np.inf, n * (replicates["mean"] - bias) ** 2 / replicates["variance"])
        note = None
        if merged.mean() > 0.01:
            note = (
                f"In {merged.sum()} of {merged.size} replicates the fit coincides with its best competitor's. "
                "They count as at least as extreme as the sample, which makes the test conservative."
            )
        return calibrate(j, drawn, note)

    def combine(self, outcomes: Mapping[str, curekit.Outcome]) -> curekit.Verdict:
        """MJ is the smallest J. Its replicates are the selected model's, capped by the other observed J."""
        observed = {name: outcome.statistic or 0.0 for name, outcome in outcomes.items()}
        selected = min(observed, key=lambda name: (observed[name], name))
        cap = min(j for name, j in observed.items() if name != selected)
        mj = calibrate(observed[selected], np.minimum(np.asarray(outcomes[selected].replicates), cap))
        return curekit.Verdict(
            selected=selected,
            statistic=mj.statistic,
            p_bootstrap=mj.p_bootstrap,
            p_asymptotic=mj.p_asymptotic,
        )


def calibrate(j: float, drawn: Array, note: str | None = None) -> curekit.Outcome:
    """The bootstrap p-value over the replicates that are not NaN, and the χ²₁ p-value."""
    p_bootstrap = (1 + np.count_nonzero(drawn >= j)) / (1 + np.count_nonzero(~np.isnan(drawn)))
    return curekit.Outcome(
        statistic=j,
        p_bootstrap=p_bootstrap,
        p_asymptotic=math.erfc(math.sqrt(j / 2)),
        replicates=drawn,
        note=note,
    )


@curekit.hookimpl
def curekit_statistics() -> list[curekit.Statistic]:
    return [Paper()]
