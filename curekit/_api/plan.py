"""The options of `fit` or `compare`, merged with a config file and checked before any work is done."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from curekit._analysis.analyse import analyse
from curekit._analysis.settings import BootstrapSettings, FitSettings, bootstrap_settings, fit_settings
from curekit._api.config import with_config
from curekit._errors import InputError
from curekit._options import Option, settle
from curekit._options.analysis import FORCE, READING, SYNONYMS, WORKERS
from curekit._reading.dataset import Dataset, read_dataset
from curekit._reading.options import DataOptions, require_compatible, split_outcome
from curekit._reading.sets import read_sets
from curekit._report.progress import progress_bar
from curekit._results.run import Run
from curekit._storage.folder import as_path
from curekit._storage.runs import require_same_data, require_sources_outside
from curekit._storage.sources import fingerprints


@frozen(eq=False, slots=False)
class Plan:
    options: Mapping[str, Any]
    """The options that were given, directly or in the config file."""
    reading: DataOptions
    fitting: FitSettings
    bootstrap: BootstrapSettings | None
    out: Path | None
    force: bool | None
    sources: frozenset[str]

    @cached_property
    def dataset(self) -> Dataset:
        fitting, data = self.fitting, self.options.get("data")
        slack = float(fitting.observation.see(np.zeros(1), np.ones(1, dtype=bool)).closing[0])  # of a record of 0
        return read_dataset(data, self.reading, fitting.columns, factors=fitting.factors, exit_slack=slack)

    def carry_out(self, show_progress: bool) -> Run:
        with progress_bar("Bootstrap", shown=show_progress and self.bootstrap is not None) as progress:
            run = analyse(
                self.dataset,
                self.fitting,
                self.bootstrap,
                jobs=self.options.get("jobs"),
                scheduler=self.options.get("scheduler"),
                progress=progress,
                check_data=partial(require_same_data, self.out) if self.out and not self.force else None,
            )
        given = (self.options.get(name) for name in ("data", "time", "event", "lower"))
        index = next((each.index for each in given if isinstance(each, pd.DataFrame | pd.Series)), None)
        return evolve(run, sources=self.sources, index=index)


def make_plan(given: Mapping[str, Any], *, test: bool, further: Sequence[Option] = ()) -> Plan:
    """Check the options, of which None means not given. Without `test`, those of the bootstrap are ignored.

    `further` are the command's own, which its config file may give too.
    """
    options = {name: value for name, value in given.items() if value is not None}
    for synonym, name in SYNONYMS.items():
        if synonym in options:
            if name in options:
                raise InputError(f"Give either {name} or {synonym}, not both. They mean the same.")
            options[name] = options.pop(synonym)
    if "y" in options:
        if "time" in options or "event" in options:
            raise InputError("y holds the times and the events, so leave out time and event.")
        options["time"], options["event"] = split_outcome(options.pop("y"))
    if not isinstance(options.get("settings", {}), Mapping):
        raise InputError('settings maps a model to its settings, as in {"NAME": {"cuts": [1, 3]}}.')
    if "config" in options:
        options = with_config(as_path(options.pop("config"), "--config"), options, further)
    else:
        options["sets"], options["include"] = read_sets((options, None))

    settle([*WORKERS, *further], options)
    require_compatible(options)
    plan = Plan(
        options,
        DataOptions(**{option.name: options.get(option.name) for option in READING}),
        fitting := fit_settings(options),
        bootstrap_settings(options, fitting.candidates) if test else None,
        as_path(options["out"], "--out") if "out" in options else None,
        FORCE.settle(options.get("force")),
        fingerprints([*map(options.get, ("data", "life_table", "external")), given.get("config"), *options["include"]]),
    )
    if plan.out:
        require_sources_outside(plan.out, plan.sources)
    return plan
