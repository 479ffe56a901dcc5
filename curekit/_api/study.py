"""`study`."""

import shutil
import tempfile
import weakref
from collections.abc import Iterable
from pathlib import Path

from curekit._api.study_progress import study_progress
from curekit._api.study_result import DERIVED_FILES, PathLike, StudyResult, load_study, write_derived
from curekit._contract.statistic import Statistic
from curekit._files import remove
from curekit._parallel.pool import open_pool, require_pool_options
from curekit._storage.paths import as_path
from curekit._study.driver import make_record, run_study
from curekit._study.folder import claim
from curekit._study.plan import Plan
from curekit._study.spec import Spec, make_plan

__all__ = ["StudyResult", "load_study", "study"]


def study(
    spec: Spec,
    out: PathLike | None = None,
    *,
    runs: int | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    alpha: float | None = None,
    statistic: str | Statistic | Iterable[str | Statistic] | None = None,
    censoring: str | Iterable[str] | None = None,
    resolution: float | str | None = None,
    rounding: str | None = None,
    keep_replicates: bool | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> StudyResult:
    """Measure the size and power of the tests by simulation.

    Args:
        spec: A TOML file, the name of a shipped study such as "paper-1", or a mapping with the keys of such
            a file. In a mapping, families and statistics may be instances.
        out: The folder that the runs are stored in as they finish. If it holds this study already, only the
            missing runs are computed. Without it, nothing is kept unless you call `save`.
        runs: Samples for each setting. The options from here to `keep_replicates` replace the study's.
        replicates: Bootstrap replicates under each null. With 0, there are diagnostics and no tests.
        seed: Fixes every number. If the study has none either, one is drawn and stored.
        alpha: The tests' level.
        statistic: One or more statistics, computed from the same replicates.
        censoring: One or more schemes for censoring the replicates, applied to the same samples.
        resolution: The step that the times of every setting are rounded to, such as "1/12".
        rounding: "down", "up" or "nearest".
        keep_replicates: Whether to store a row for every replicate too.
        jobs: The number of processes. By default, every core.
        scheduler: The address of a Dask scheduler to work on instead.
        progress: Whether to show progress and the time left on standard error.

    Raises:
        InputError: The study is not valid, or `out` holds something else or is in use.
        PluginError: A truth's family cannot be drawn from. A candidate that fails is counted instead.
    """
    plan = make_plan(
        spec,
        runs=runs,
        replicates=replicates,
        seed=seed,
        alpha=alpha,
        statistics=statistic,
        censoring=censoring,
        resolution=resolution,
        rounding=rounding,
        keep_replicates=keep_replicates,
    )
    require_pool_options(jobs, scheduler)
    if out is not None:
        return _carry_out(plan, as_path(out, "--out"), jobs, scheduler, progress=progress, derived=True)
    folder = Path(tempfile.mkdtemp(prefix="curekit-study-"))
    try:
        result = _carry_out(plan, folder, jobs, scheduler, progress=progress, derived=False)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    # The replicates stay on disk for as long as the result lives.
    weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result


def _carry_out(
    plan: Plan, folder: Path, jobs: int | None, scheduler: str | None, *, progress: bool, derived: bool
) -> StudyResult:
    with claim(folder) as stored:
        record = make_record(plan, folder, stored)
        with open_pool(jobs, scheduler) as pool, study_progress(shown=progress) as advance:
            for name in DERIVED_FILES:  # they would be out of date if the work were stopped
                remove(folder / name)
            run_study(plan, folder, record, pool, advance)
        result = load_study(folder)
        if derived:
            write_derived(result, folder)
    return result
