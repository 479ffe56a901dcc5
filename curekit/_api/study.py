"""`study`."""

import shutil
import tempfile
import weakref
from collections.abc import Iterable
from pathlib import Path

from curekit._api.keywords import PathLike
from curekit._api.study_result import DERIVED_FILES, StudyResult, load_study, write_derived
from curekit._contract.statistic import Statistic
from curekit._files import remove
from curekit._options import documented, settle
from curekit._options.analysis import WORKERS
from curekit._options.simulation import STUDY, STUDY_KEYS
from curekit._parallel.opening import open_pool
from curekit._report.progress import study_progress
from curekit._storage.folder import as_path, clear_up
from curekit._study.driver import run_study
from curekit._study.folder import claim
from curekit._study.plan import StudyPlan
from curekit._study.resuming import continued
from curekit._study.spec import Spec, make_plan


@documented(STUDY)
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
    """Measure by simulation the size and power of the tests, and the bias and coverage of the estimates.

    Args:

    Raises:
        InputError: The study is not valid, or `out` holds something else or is in use.
        PluginError: A truth's family cannot be drawn from. A candidate that fails is counted instead.
    """
    given = locals()
    plan = make_plan(spec, **{option.name: given[option.name] for option in STUDY_KEYS})
    settle(WORKERS, given)
    if out is not None:
        return carry_out(plan, as_path(out, "--out"), jobs, scheduler, progress=progress, derived=True)
    folder = Path(tempfile.mkdtemp(prefix="curekit-study-"))
    try:
        result = carry_out(plan, folder, jobs, scheduler, progress=progress, derived=False)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    # The replicates stay on disk for as long as the result lives.
    weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result


def carry_out(
    plan: StudyPlan, folder: Path, jobs: int | None, scheduler: str | None, *, progress: bool, derived: bool
) -> StudyResult:
    clear_up(folder.resolve().parent)
    clear_up(folder)
    with claim(folder) as stored:
        plan, record = continued(plan, folder, stored)
        with open_pool(jobs, scheduler) as pool, study_progress(shown=progress) as advance:
            for name in DERIVED_FILES:  # they would be out of date if the work were stopped
                remove(folder / name)
            run_study(plan, folder, record, pool, advance)
        result = load_study(folder, plan.settings)
        if derived:
            write_derived(result, folder)
    return result
