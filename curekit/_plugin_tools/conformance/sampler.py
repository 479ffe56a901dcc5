"""Checks of the sampler."""

import pickle
import random
from collections.abc import Mapping
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._plugin_tools.conformance.cases import LEVELS, Broken, Case, Group, Tested, invoke, numbers, where
from curekit._plugin_tools.conformance.checks import check
from curekit._plugin_tools.conformance.shared import mixed, stacked

_SIZE = (40, 500)
# By Chernoff's bound, a right sampler passes this in one comparison with a probability below 2·exp(−28).
_EVIDENCE = 28.0
# The error in probability that is left to a sampler that inverts numerically.
_SLACK = 1e-4
_TRIED = (LEVELS > 1e-4) & (LEVELS < 10)


def draw(case: Case, seed: int, size: tuple[int, ...], parameters: Mapping[str, Any] | None = None) -> Array:
    """Lifetimes, with the case's own parameters unless others are given."""
    drawn = invoke(case.plugin, "sample", np.random.default_rng(seed), size, **(parameters or case.parameters))
    return numbers("sample", drawn, size)


@check("Draw independent lifetimes of shape `size`, in the parameterisation of log_survival (a rate is not a scale).")
def sampler(tested: Tested) -> None:
    tallies = []
    for seed, case in enumerate(tested.cases):
        with where(f"with {case}"):
            tallies.append(_require_law(case, draws := draw(case, seed, _SIZE)))
            _require_independence(draws)
    # Together the cases show an error that is too small for any one of them.
    with where("over all the parameter values tried"):
        _require_agreement(np.sum(tallies, axis=0))


def _require_law(case: Case, draws: Array) -> Array:
    """Require that draws follow the case's survival function.

    Returns the tally (4, levels): the draws, those beyond each level's time, and the fewest and the most
    that are expected there, which differ by the rounding of that time.
    """
    if not (draws >= 0).all():
        raise Broken(f"sample drew {draws[~(draws >= 0)][0]:.4g}")
    located = ~np.isnan(case.level_times[_TRIED])
    t = np.where(located, case.level_times[_TRIED], case.centre)
    beyond = draws.size - np.searchsorted(np.sort(draws, axis=None), t, side="right")
    expected = draws.size * case.survival(np.outer([1 + 1e-9, 1 - 1e-9], t))
    tally = np.where(located & ~np.isnan(expected.sum(axis=0)), [np.full(t.size, draws.size), beyond, *expected], 0)
    _require_agreement(tally)
    return tally


def _require_agreement(tally: Array) -> None:
    from scipy.special import rel_entr

    found, fewest, most = tally[1:] / tally[0]
    nearest = np.clip(found, fewest - _SLACK, most + _SLACK)
    evidence = np.nan_to_num(tally[0] * (rel_entr(found, nearest) + rel_entr(1 - found, 1 - nearest)))
    if evidence[j := evidence.argmax()] > _EVIDENCE:
        raise Broken(
            f"{found[j]:.2%} of {tally[0, j]:,.0f} draws outlive the time at which the survival function is "
            f"{most[j]:.2%}"
        )


def _require_independence(draws: Array) -> None:
    late = draws > np.median(draws)
    centred = (late - late.mean()) / late.std()
    for axis, lines in (("rows", centred), ("columns", centred.T)):
        products = lines[1:] * lines[:-1]
        if 0.3 < late.mean() < 0.7 and abs(products.mean()) * np.sqrt(products.size) > 8:
            raise Broken(f"the draws in neighbouring {axis} are not independent")


def require_broadcasting(group: Group) -> None:
    size = (4 * len(group), 200 * len(group))
    try:
        for seed, case in enumerate(group):
            _require_law(case, draw(case, seed, (4, size[1])))
    except Broken:
        return  # it is wrong without arrays too, which the sampler's own check reports
    for layout, index in (("row", np.arange(size[0])[:, None]), ("column", np.arange(size[1]))):
        draws = draw(group[0], 0, size, stacked(group, which := index % len(group)))
        for number, case in enumerate(group):
            with where(f"with parameters that differ by {layout}, where {case}"):
                _require_law(case, draws[np.broadcast_to(which == number, size)])
    for _, parameters in mixed(group, 7):
        draw(group[0], 0, (len(group), 7), parameters)


@check("Draw from `rng` alone; give it to SciPy as random_state=rng.", each_case=True)
def generator(case: Case) -> None:
    before = _global_states()
    first, again, other = (draw(case, seed, (4, 50)) for seed in (1, 1, 2))
    if _global_states() != before:
        raise Broken("sample uses or seeds a global random generator")
    if not np.array_equal(first, again, equal_nan=True):
        raise Broken("sample gives different draws from two generators with the same seed")
    if np.array_equal(first, other):
        raise Broken("sample gives the same draws from generators with different seeds")


def _global_states() -> bytes:
    return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002
