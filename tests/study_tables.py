"""Print the docs' tables from a stored run of a shipped study: `python -m tests.study_tables FOLDER`."""

import math
import sys

import pandas as pd

import curekit
from tests.paper_rates import RATES, RUNS, TESTS

SETTING = ["truth", "n", "follow_up"]


def markdown(rows):
    frame = pd.DataFrame(rows).fillna("")
    lines = [frame.columns, ["---"] * frame.shape[1], *frame.to_numpy()]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def beside_the_paper(name, result):
    """Each of our rates with the paper's, and their difference in combined standard errors."""
    ours = result.rejections.set_index([*SETTING, "calibration", "test"])
    rows = []
    for (study, truth, n, censoring), calibrations in RATES.items():
        for calibration, rates in zip(("FB", "PB"), calibrations, strict=True) if study == name else ():
            for test, published in zip(TESTS[name], rates, strict=True):
                own = ours.loc[truth, n, f"rate {censoring}", calibration, test]
                pooled = (own["rate"] * own["runs"] + published * RUNS) / (own["runs"] + RUNS)
                error = math.sqrt(pooled * (1 - pooled) * (1 / own["runs"] + 1 / RUNS))
                z = (own["rate"] - published) / error if error else 0.0
                rows.append((truth, n, censoring, calibration, test, own["rate"], published, z))
    return pd.DataFrame(rows, columns=["Truth", "n", "Rate", "Calibration", "test", "ours", "paper", "z"])


def replication(name, result):
    rates = beside_the_paper(name, result)
    keys = ["Truth", "n", "Rate", "Calibration"]
    yield markdown(
        dict(zip(keys, key, strict=True)) | {row.test: f"{row.ours:.3f} ({row.paper:.3f})" for row in rows.itertuples()}
        for key, rows in rates.groupby(keys, sort=False)
    )
    yield f"{len(rates)} rates; the furthest from the paper's:\n{rates.sort_values('z', key=abs).tail(5)}"
    for table in (result.selection, result.means, result.pointwise):
        yield table.query("n == 250").round(3).to_string()


def rates_by(result, rows, columns):
    rates = result.rejections.query("calibration == 'FB'")
    for key, own in rates.groupby(rows, sort=False):
        cells = own.assign(column=own[columns].agg(" ".join, axis=1)).set_index("column")["rate"]
        yield dict(zip(rows, key, strict=True)) | cells.map("{:.3f}".format).to_dict()


def tables(result):
    name = result.to_dict()["name"]
    if name in TESTS:
        yield from replication(name, result)
    elif name == "validity":
        yield markdown(rates_by(result, SETTING, ["statistic", "censoring"]))
    else:
        yield markdown(rates_by(result, [*SETTING, "test", "null_is_true"], ["statistic"]))
    yield result.counts.to_string()
    yield f"Seconds: {result.seconds}"


if __name__ == "__main__":
    print(*tables(curekit.load(sys.argv[1])), sep="\n\n")
