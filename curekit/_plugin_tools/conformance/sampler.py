"""Checks of the sampler."""

import pickle
import random
from collections.abc import Mapping
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution
from curekit._plugin_tools.conformance.cases import LEVELS, Broken, Case, TestedFamily, invoke, numbers

_SIZE = (40, 500)
# By Chernoff's bound, a right sampler passes this in one comparison with a probability below 2·exp(−28).
_EVIDENCE = 28.0
# The error in probability that is left to a sampler that inverts numerically.
_SLACK = 1e-4
_TRIED = (LEVELS > 1e-4) & (LEVELS < 10)


def draw(family: Distribution, seed: int, size: tuple[int, ...], parameters: Mapping[str, Any]) -> Array:
    return numbers("sample", invoke(family, "sample", np.random.default_rng(seed), size, **parameters), size)


def follows_survival(tested: TestedFamily) -> None:
    tallies = []
    for seed, case in enumerate(tested.cases):
        draws = draw(case.family, seed, _SIZE, case.parameters)
        tallies.append(require_law(case, draws, f"with {case}"))
        _require_independence(case, draws)
    # Together the cases show an error that is too small for any one of them.
    _require_agreement(np.sum(tallies, axis=0), "over all the parameter values tried")


def require_law(case: Case, draws: Array, where: str) -> Array:
    """Require that draws follow the case's survival function.

    Returns the tally (4, levels): the draws, those beyond each level's time, and the fewest and the most
    that are expected there, which differ by the rounding of that time.
    """
    if not (draws >= 0).all():
        raise Broken(f"{where}, sample drew {draws[~(draws >= 0)][0]:.4g}")
    located = ~np.isnan(case.level_times[_TRIED])
    t = np.where(located, case.level_times[_TRIED], case.centre)
    beyond = draws.size - np.searchsorted(np.sort(draws, axis=None), t, side="right")
    expected = draws.size * case.survival(np.outer([1 + 1e-9, 1 - 1e-9], t))
    tally = np.where(located & ~np.isnan(expected.sum(axis=0)), [np.full(t.size, draws.size), beyond, *expected], 0)
    _require_agreement(tally, where)
    return tally


def _require_agreement(tally: Array, where: str) -> None:
    from scipy.special import rel_entr

    found, fewest, most = tally[1:] / tally[0]
    nearest = np.clip(found, fewest - _SLACK, most + _SLACK)
    evidence = np.nan_to_num(tally[0] * (rel_entr(found, nearest) + rel_entr(1 - found, 1 - nearest)))
    if evidence[j := evidence.argmax()] > _EVIDENCE:
        raise Broken(
            f"{where}, {found[j]:.2%} of {tally[0, j]:,.0f} draws outlive the time at which the survival "
            f"function is {most[j]:.2%}"
        )


def _require_independence(case: Case, draws: Array) -> None:
    late = draws > np.median(draws)
    centred = (late - late.mean()) / late.std()
    for axis, products in (
        ("rows", centred[1:] * centred[:-1]),
        ("columns", centred[:, 1:] * centred[:, :-1]),
    ):
        if 0.3 < late.mean() < 0.7 and abs(products.mean()) * np.sqrt(products.size) > 8:
            raise Broken(f"with {case}, the draws in neighbouring {axis} are not independent")


def uses_generator(tested: TestedFamily) -> None:
    for case in tested.cases:
        before = _global_states()
        first, again, other = (draw(case.family, seed, (4, 50), case.parameters) for seed in (1, 1, 2))
        if _global_states() != before:
            raise Broken("sample uses or seeds a global random generator")
        if not np.array_equal(first, again, equal_nan=True):
            raise Broken("sample gives different draws from two generators with the same seed")
        if np.array_equal(first, other):
            raise Broken("sample gives the same draws from generators with different seeds")


def _global_states() -> bytes:
    return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002
