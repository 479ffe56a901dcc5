"""What each statistic needs of the replicates. Those with the same needs share a pass, so none affects another."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from curekit import _defaults
from curekit._bootstrap.cells import ReplicateCells, countable_strata, known_jumps, make_cells
from curekit._bootstrap.censoring import Scheme
from curekit._contract.statistic import Statistic
from curekit._data.sample import Sample
from curekit._errors import PluginError
from curekit._fit.observed import Fit


class Pass(NamedTuple):
    """One set of replicates under a null: who reads them, what is fitted to them, and any cells that they count."""

    statistics: list[Statistic]
    fits: Mapping[str, Fit]
    cells: ReplicateCells | None


class Passes:
    """The passes of one sample, under any of its nulls."""

    def __init__(self, sample: Sample, fits: Mapping[str, Fit], statistics: Sequence[Statistic], scheme: Scheme):
        self.sample, self.fits, self.statistics = sample, fits, statistics
        strata = countable_strata(sample) if any(each.takes_weights for each in statistics) else None
        self.jumps = known_jumps(sample, [each[0] for each in strata], fits) if strata else None
        self.strata = {each[0]: scheme.follow_up(each) for each in strata or () if self.jumps is not None}

    def under(self, null: str) -> list[Pass]:
        """The first pass holds the first statistic."""
        cells, passes = self._cells(null), dict[tuple[bool, bool], Pass]()
        for each in self.statistics:
            few = each.takes_few_competitors and len(self.fits) > _defaults.SMALL_SET
            own = Pass([], self._few(null) if few else self.fits, cells if each.takes_weights else None)
            passes.setdefault((few, own.cells is None), own).statistics.append(each)
        return list(passes.values())

    def _cells(self, null: str) -> ReplicateCells | None:
        try:
            return None if self.jumps is None else make_cells(self.sample, self.strata, self.fits[null], self.jumps)
        except PluginError:
            return None  # single subjects tell which replicates that spoils

    def _few(self, null: str) -> dict[str, Fit]:
        """The null and a few cheap competitors, whatever the data: the usual ones first, if they are in the set."""

        def cost(label: str) -> tuple[bool, bool, bool, str]:
            model = self.fits[label].model
            return (
                model.many_shapes,
                not model.structure.has_cure,
                model.family.name not in _defaults.COMPETITORS,
                label,
            )

        chosen = sorted(self.fits.keys() - {null}, key=cost)[: len(_defaults.COMPETITORS)]
        return {label: fit for label, fit in self.fits.items() if label == null or label in chosen}
