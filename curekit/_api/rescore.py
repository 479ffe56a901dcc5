"""`rescore`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, cast

from attrs import evolve

from curekit._analysis.rescoring import rescored
from curekit._analysis.settings import resolve_statistics
from curekit._api.keywords import PathLike
from curekit._api.rebuilding import instances, stored_plugin, stored_truth, with_plugins
from curekit._api.results import CompareResult, load
from curekit._api.study import carry_out
from curekit._api.study_result import StudyResult
from curekit._contract.statistic import Statistic
from curekit._errors import InputError
from curekit._model.breslow import COX
from curekit._model.candidate import resolve_candidates
from curekit._options import documented, settle
from curekit._options.analysis import WORKERS
from curekit._options.simulation import RESCORE
from curekit._parallel.opening import open_pool
from curekit._report.html.repeat import model_keys
from curekit._report.progress import progress_bar
from curekit._results.document import plain
from curekit._storage.folder import as_path, clear_up, require_writable
from curekit._storage.manifest import STUDY, blaming_manifest, read_manifest
from curekit._study.folder import Record
from curekit._study.plan import StudyPlan
from curekit._study.spec import make_plan


@documented(RESCORE)
def rescore(
    folder: PathLike,
    statistic: str | Statistic | Iterable[str | Statistic],
    *,
    families: Any = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> CompareResult | StudyResult:
    """Add statistics to the comparison or the study that is stored in `folder`. A comparison keeps its verdict.

    Args:

    Raises:
        InputError: The folder holds no tests, or its numbers can no longer be repeated.
        PluginError: A plugin that it was made with is missing.
    """
    settle(WORKERS, locals())
    path, named = as_path(folder, "A stored run"), resolve_statistics(statistic)
    clear_up(path.resolve().parent)  # this puts back a run whose replacement was killed
    clear_up(path)
    record, given = read_manifest(path), [*named, *instances(families)]
    with blaming_manifest(path):
        if not record["settings"].get("replicates"):
            raise InputError(f"'{path}' holds no tests to add to. Run `compare`, or a study with --replicates.")
        stored = record["settings"]["statistics" if record["kind"] == STUDY else "statistic"]
        names = dict.fromkeys([*stored, *(each.name for each in named)])
    statistics = [stored_plugin("statistic", name, given) for name in names]
    if record["kind"] == STUDY:
        return carry_out(_plan(path, record, statistics, given), path, jobs, scheduler, progress=progress, derived=True)
    run, causes = cast(CompareResult, load(path))._run, record["settings"].get("causes")
    models = [model_keys(each) for each in plain(run.summary.settings.models) if each["model"] != COX]
    candidates = resolve_candidates([with_plugins(each, given, causes) for each in models], causes=causes)
    require_writable(path)
    with open_pool(jobs, scheduler) as pool, progress_bar("Bootstrap", shown=progress) as advance:
        result = CompareResult(rescored(run, candidates, statistics, named, pool, advance))
    if read_manifest(path) != record:
        raise InputError(f"Another process has changed '{path}' meanwhile, so nothing was added. Rescore it again.")
    result.save(path, force=True)  # it is known to hold the same data
    return result


def _plan(folder: Path, record: Record, statistics: Sequence[Statistic], given: Sequence[Any]) -> StudyPlan:
    """The plan of a stored study with these statistics, as if they had been added to its file."""
    with blaming_manifest(folder):
        settings, name = record["settings"], record["name"]
        spec = {key: settings[key] for key in ("runs", "replicates", "alpha", "censoring", "keep_replicates")}
        truths = [stored_truth(each, given) for each in settings["grid"]]
    return evolve(make_plan(spec | {"statistics": statistics, "truth": truths}), name=name)
