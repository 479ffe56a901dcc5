"""Several stored studies, opened as one result to compare them."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from attrs import frozen

from curekit import _values as values
from curekit._api.study_result import StudyResult, StudyTables, load_study
from curekit._errors import InputError
from curekit._storage.folder import as_path
from curekit._storage.manifest import STUDY, read_manifest
from curekit._study.summary import combine
from curekit._study.tables import TABLE_NAMES


@frozen(eq=False, repr=False)
class CombinedStudies(StudyTables):
    """Several studies side by side. Every table starts with `study`, and no number is pooled across them."""

    _studies: Mapping[str, StudyResult]

    @property
    def studies(self) -> dict[str, StudyResult]:
        """Each study alone, by its name in the column `study`."""
        return dict(self._studies)

    @property
    def runs(self) -> pd.DataFrame:
        """The `runs` of every study."""
        return _stacked(self._studies, "runs")

    @property
    def replicates(self) -> pd.DataFrame:
        """The `replicates` of every study."""
        return _stacked(self._studies, "replicates")


def load_studies(folders: Iterable[Any]) -> CombinedStudies:
    """The studies in these folders. Unless a mapping names them, each is called after its folder."""
    given = values.several(folders.values() if isinstance(folders, Mapping) else folders, "The list of folders")
    paths = [as_path(each, "A stored study") for each in given]
    for path in paths:
        if read_manifest(path).get("kind") != STUDY:
            raise InputError(f"Only studies can be opened together, and '{path}' holds another run. Open it alone.")
    names = (
        [values.label(name, "A study's name") for name in folders] if isinstance(folders, Mapping) else _names(paths)
    )
    studies = dict(zip(names, map(load_study, paths), strict=True))
    summary = combine({name: study._summary for name, study in studies.items()})
    return CombinedStudies({table: _stacked(studies, table) for table in TABLE_NAMES}, summary, studies)


def _names(paths: Sequence[Path]) -> list[str]:
    """The folders' own names, with as many of their parents as it takes to tell them apart."""
    parts = [path.resolve().parts for path in paths]
    for path, own in zip(paths, parts, strict=True):
        if parts.count(own) > 1:
            raise InputError(f"The study in '{path}' is given twice. Name each folder once.")
    depth = 1
    while len({each[-depth:] for each in parts}) < len(parts):
        depth += 1
    return [Path(*each[-depth:]).as_posix() for each in parts]


def _stacked(studies: Mapping[str, StudyResult], table: str) -> pd.DataFrame:
    frames = {name: getattr(study, table) for name, study in studies.items()}
    filled = {name: frame for name, frame in frames.items() if len(frame)}  # an empty one would blur the types
    return pd.concat(filled or frames, names=["study"]).reset_index("study").reset_index(drop=True)
