"""The options of `fit` or `compare`, merged with a config file and checked before any work is done."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from attrs import frozen

from curekit._analysis.analyse import analyse
from curekit._analysis.settings import BootstrapSettings, FitSettings, bootstrap_settings, fit_settings
from curekit._api.config import with_config
from curekit._errors import InputError
from curekit._options import READING, SYNONYMS, WORKERS, settle
from curekit._reading.options import DataOptions
from curekit._report.progress import progress_bar
from curekit._results.run import Run
from curekit._storage.folder import require_writable
from curekit._storage.paths import as_path


@frozen(eq=False)
class Plan:
    options: Mapping[str, Any]
    """Those that were given, directly or in the config file."""
    reading: DataOptions
    fitting: FitSettings
    bootstrap: BootstrapSettings | None
    out: Path | None

    def carry_out(self, show_progress: bool) -> Run:
        with progress_bar("Bootstrap", shown=show_progress and self.bootstrap is not None) as progress:
            return analyse(
                self.options.get("data"),
                self.reading,
                self.fitting,
                self.bootstrap,
                jobs=self.options.get("jobs"),
                scheduler=self.options.get("scheduler"),
                progress=progress,
            )


def make_plan(given: Mapping[str, Any], *, test: bool) -> Plan:
    """An option that is None counts as not given. Without `test`, the bootstrap's options are ignored."""
    options = {name: value for name, value in given.items() if value is not None}
    for synonym, name in SYNONYMS.items():
        if synonym in options:
            if name in options:
                raise InputError(f"Give either {name} or {synonym}, not both. They mean the same.")
            options[name] = options.pop(synonym)
    if not isinstance(options.get("settings", {}), Mapping):
        raise InputError('settings maps a model to its settings, as in {"NAME": {"cuts": [1, 3]}}.')
    if "config" in options:
        options = with_config(as_path(options.pop("config"), "--config"), options)

    settle(WORKERS, options)
    plan = Plan(
        options,
        DataOptions(**settle(READING, options)),
        fit_settings(options),
        bootstrap_settings(options) if test else None,
        as_path(options["out"], "--out") if "out" in options else None,
    )
    if plan.out:
        require_writable(plan.out)
    return plan
