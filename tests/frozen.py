"""Shows that a refactoring changes no result.

`python -m tests.frozen FILE` writes the seeded public output of a spread of analyses if FILE does not exist, and
otherwise prints each number that differs from it. Run it before the change and after.
"""

import json
import math
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import curekit
from curekit._files import to_json
from curekit._reading.sources import load_example
from tests.samples import regression_frame

TESTS = {"replicates": 19, "seed": 1, "jobs": 1}
NEW = {"sex": ["male", "female"], "age": [45, 70]}
PEOPLE = {"life_table": "example", "unit": "days", "age": "age", "sex": "sex"}
TRUTHS = {
    "plain": {"model": "weibull", "parameters": {"k": 1.5, "lam": 1}, "cure": 0.3},
    "regression": {
        "model": "weibull",
        "parameters": {"k": 1.5, "lam": 1},
        "cure": 0.3,
        "covariates": {"x": {"normal": [1, 1]}, "g": {"binary": 0.5}},
        "coefficients": {"cure:x": 0.4, "lam:g": 0.5},
    },
    "causes": {
        "model": "weibull+lognormal",
        "parameters": {"k[1]": 1.5, "lam[1]": 1, "mu[2]": 0.2, "sigma[2]": 0.5, "share[1]": 0.4},
        "cure": 0.3,
        "covariates": {"x": {"normal": [1, 1]}, "g": {"binary": 0.5}},
        "coefficients": {"share[2]:g": 0.4, "mu[2]:g": 0.5},
    },
}


def analyses():
    """Each one's name, its result and the options of its predictions."""
    melanoma, late = load_example("melanoma"), regression_frame(300)
    lower = melanoma["time"].where(melanoma["cause"] == 0, melanoma["time"] // 180 * 180)
    visits = melanoma.assign(lower=lower, upper=(lower + 180).where(melanoma["cause"] > 0))
    both = {"cure": "sex", "latency": "scale(age)"}
    yield "default", curekit.compare(example="gbsg", **TESTS), {"average": None}
    yield "standard", curekit.fit(example="gbsg", models="standard"), {"average": True}
    yield "arms", curekit.compare(melanoma, by="ulcer", models="weibull,lognormal:nonmixture", **TESTS), {}
    yield "covariates", curekit.compare(melanoma, models="weibull,piecewise,exponential", **both, **TESTS), {"new": NEW}
    yield "structures", curekit.fit(late, models="weibull:nonmixture,gamma:negbin", cure="arm", latency="age"), {}
    yield "entry", curekit.compare(late, entry="entry", models="weibull,gamma", latency="arm", **TESTS), {}
    causes = {"event": "cause", "causes": "1,2", "shares": "sex", "latency": "sex"}
    yield "causes", curekit.compare(melanoma, models="weibull+exponential", **causes, **TESTS), {}
    yield "visits", curekit.compare(visits, lower="lower", upper="upper", models="weibull,spline1", **TESTS), {}
    yield "rounded", curekit.compare(example="gbsg", models="weibull,lognormal", resolution=1, **TESTS), {}
    weighted = melanoma.assign(w=melanoma["thickness"] ** 0.2)
    yield "weights", curekit.fit(weighted, weights="w", model="weibull", cure="sex"), {}
    yield "relative", curekit.fit(melanoma, model="weibull", cure="sex", **PEOPLE), {}


def plain(table):
    return json.loads(table.to_json(orient="records", double_precision=12))


def outputs(folder):
    found = {}
    for name, result, options in analyses():
        tables = {key: result._run.tables[key] for key in result._run.tables if "curves" in key}
        result.export(folder / f"{name}.xlsx", draws=5, seed=1)
        sheets = pd.read_excel(folder / f"{name}.xlsx", sheet_name=["parameters", "draws"])
        tables |= sheets | {"predict": result.predict(**options), "residuals": result.residuals(seed=1).head(20)}
        found[name] = {"groups": result.to_dict()["groups"], **{key: plain(table) for key, table in tables.items()}}
    for name, truth in TRUTHS.items():
        formulas = {"cure": "x", "latency": "g"} if "covariates" in truth else {}
        formulas |= {"shares": "g", "models": [truth["model"]]} if name == "causes" else {}
        spec = {"truth": [truth], "n": [200], "follow_up": [{"uniform": [3, 6]}], **formulas}
        study = curekit.study(spec, runs=3, **TESTS)
        found[f"study {name}"] = {key: plain(getattr(study, key)) for key in ("estimates", "rejections")}
    return json.loads(to_json(found))


def differences(old, new, path=""):
    """Keys may be added, and sentences reworded."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old.keys() - {"warnings", "warning_kinds", "advice", "note"}:
            yield from differences(old[key], new.get(key, "gone"), f"{path}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for position, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{path}/{position}")
    elif old != new and not (type(old) is type(new) is float and math.isclose(old, new, rel_tol=1e-5, abs_tol=1e-9)):
        yield f"{path}: {str(old)[:60]} became {str(new)[:60]}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        file, now = Path(sys.argv[1]), outputs(Path(scratch))
    if not file.exists():
        file.write_text(json.dumps(now))
    changed = list(differences(json.loads(file.read_text()), now))
    print(*changed, f"{len(changed)} differences", sep="\n")
    sys.exit(bool(changed))
