"""The J statistic over the partial information, which allows for the null's estimated parameters."""

from collections.abc import Mapping

import numpy as np

import curekit
from curekit_statistics._rows import Array
from curekit_statistics.paper import Paper, calibrate

# A direction with less information than this is a boundary, where nothing is estimated.
_FLAT = 1e-4


class Sandwich(Paper):
    """The denominator is var q − c′(K/n)⁻¹c, with c the covariance of q and the null's scores."""

    name = "sandwich"
    description = (
        "The statistic “sandwich” divides the numerator of J by the partial information given by Tojeiro "
        "et al., which allows for the candidate's estimated parameters; replicates in which that is not "
        "positive are left out. Its MJ is the smallest J, and selects that candidate."
    )
    takes_weights = True

    def reduce(self, block: curekit.Block) -> dict[str, Array]:
        scores, information = block.scores_and_information(block.null)
        n, centred = block.n, block.q - block.q_mean[:, None]
        covariance = np.column_stack([block.total(each * centred) for each in scores.swapaxes(0, 1)]) / n
        curvatures, directions = np.linalg.eigh(np.nan_to_num(information))
        along = np.einsum("rjd,rj->rd", directions, covariance)
        explained = n * (along**2 / np.where(curvatures > _FLAT, curvatures, np.inf)).sum(axis=1)
        return {"mean": block.q_mean, "variance": np.where(block.coincide(block.q_sd), 0.0, block.q_sd**2 - explained)}

    def test(self, observed: Mapping[str, float], replicates: Mapping[str, Array], n: int) -> curekit.Outcome:
        defined = replicates["variance"] > 0
        if not (observed["variance"] > 0 and defined.any()):
            where = "in any replicate" if observed["variance"] > 0 else "in the sample"
            note = f"The sandwich denominator is not positive {where}, so there is no p-value. Use another statistic."
            return curekit.Outcome(statistic=None, p_bootstrap=None, note=note)
        bias = replicates["mean"].mean()
        drawn = np.where(defined, n * (replicates["mean"] - bias) ** 2 / replicates["variance"], np.nan)
        left_out = (
            f"The sandwich denominator is not positive in {np.count_nonzero(~defined)} of {defined.size} "
            "replicates. They are left out of its p-value."
        )
        j = n * (observed["mean"] - bias) ** 2 / observed["variance"]
        return calibrate(j, drawn, None if defined.all() else left_out)


@curekit.hookimpl
def curekit_statistics() -> list[curekit.Statistic]:
    return [Sandwich()]
