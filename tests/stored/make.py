"""Makes the stored runs that stand for a format: `python -m tests.stored.make`.

Once a format is released, its folder is never made again, since it shows that old runs still open.
"""

import json
import shutil
from pathlib import Path
from unittest import mock

import curekit
from curekit._api.study_result import DERIVED_FILES
from curekit._files import to_json
from curekit._reading.sources import load_example
from curekit._storage.manifest import FORMAT_VERSION
from curekit._storage.runs import write_run
from curekit._study.folder import FORMAT_VERSION as STUDY_VERSION
from tests.internals.engine import Cohort
from tests.predict.cases import Candidates
from tests.study.designs import small

NEW = {"sex": ["male", "female"], "age": [45, 70]}


def predicted(result, new):
    """The candidates' predictions. Even an irregular fit's errors are taken from its stored covariance."""
    with mock.patch.object(Cohort, "is_normal", True):
        return Candidates(result).predict([2000], quantiles=[0.1], new=new)


def make(folder):
    shutil.rmtree(folder, ignore_errors=True)
    comparison = curekit.compare(
        example="melanoma",
        by="ulcer",
        models="weibull,lognormal:nonmixture",
        cure="sex",
        latency="scale(age)",
        replicates=19,
        seed=1,
    )
    fit = curekit.fit(example="melanoma", models="piecewise,gompertz,exponential:nocure", resolution=1)
    causes = curekit.fit(example="melanoma", event="cause", causes="1,2", model="weibull+exponential", shares="sex")
    subjects = load_example("melanoma")
    found = subjects["cause"] > 0
    lower = subjects["time"].where(~found, subjects["time"] // 180 * 180)
    visits = curekit.fit(
        subjects.assign(lower=lower, upper=(lower + 180).where(found), weight=subjects["thickness"] ** 0.2),
        **{name: name for name in ("lower", "upper", "age", "sex")},
        weights="weight",
        life_table="example",
        unit="days",
        model="weibull",
    )
    expected = {}
    runs = (("compare", comparison, NEW), ("fit", fit, None), ("causes", causes, NEW), ("visits", visits, None))
    for name, result, new in runs:
        write_run(result._run, folder / name)
        table = predicted(result, new)
        expected[name] = {"new": new, **{key: table[key] for key in ("quantity", "estimate", "se")}}
    (folder / "predictions.json").write_text(json.dumps(json.loads(to_json(expected))) + "\n")


def make_study(folder):
    """Only the files from which the others derive."""
    curekit.study(small(runs=3), folder, keep_replicates=True, jobs=1)
    for name in (*DERIVED_FILES, ".lock"):
        (folder / name).unlink(missing_ok=True)


if __name__ == "__main__":
    make(Path(__file__).with_name(f"format_{FORMAT_VERSION}"))
    if not (study := Path(__file__).with_name(f"study-v{STUDY_VERSION}")).exists():
        make_study(study)
