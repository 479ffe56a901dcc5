"""`load`."""

from typing import TYPE_CHECKING

from curekit._api.results import CompareResult, FitResult, PathLike, result_of
from curekit._storage.manifest import STUDY, read_manifest
from curekit._storage.paths import as_path
from curekit._storage.runs import read_run

if TYPE_CHECKING:
    from curekit._api.study_result import StudyResult


def load(folder: PathLike) -> "FitResult | CompareResult | StudyResult":
    """Open a stored fit, comparison or study. No plugin is needed, and no formula is evaluated.

    Raises:
        InputError: The folder holds no run, a damaged one, or one of a newer format.
    """
    path = as_path(folder, "A stored run")
    manifest = read_manifest(path)
    if manifest.get("kind") == STUDY:
        from curekit._api.study_result import load_study

        return load_study(path)
    return result_of(read_run(path, manifest))
