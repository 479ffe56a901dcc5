"""Makes the stored runs that stand for a format: `python tests/stored/make.py`.

Once a format is released, its folder is never made again, since it shows that old runs still open.
"""

import json
from pathlib import Path

import curekit
from curekit._files import to_json
from curekit._storage.manifest import FORMAT_VERSION
from curekit._storage.runs import write_run

NEW = {"sex": ["male", "female"], "age": [45, 70]}


def make(folder):
    comparison = curekit.compare(
        example="melanoma",
        by="ulcer",
        models="weibull,lognormal:nonmixture",
        cure="sex",
        latency="scale(age)",
        statistic="paper,adjusted",
        replicates=19,
        seed=1,
    )
    fit = curekit.fit(example="melanoma", models="piecewise,gompertz,exponential:nocure", resolution=1)
    expected = {}
    for name, result, new in (("compare", comparison, NEW), ("fit", fit, None)):
        write_run(result._run, folder / name)
        table = result.predict([2000], quantiles=[0.1], new=new)
        expected[name] = {"new": new, **{key: table[key] for key in ("quantity", "estimate", "se")}}
    (folder / "predictions.json").write_text(json.dumps(json.loads(to_json(expected))) + "\n")


if __name__ == "__main__":
    make(Path(__file__).with_name(f"format_{FORMAT_VERSION}"))
