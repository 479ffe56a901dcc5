"""Print the tables of docs/simulations.md from a stored study: `python -m tests.study_tables FOLDER`."""

import math
import sys

import pandas as pd

import curekit
from tests.paper_rates import RATES, RUNS, TESTS

SETTING = ["truth", "n", "follow_up"]


def markdown(rows):
    frame = pd.DataFrame(rows).fillna("")
    head, *body = ("| " + " | ".join(map(str, line)) + " |" for line in [frame.columns, *frame.to_numpy()])
    return "\n".join([head, "|---" * frame.shape[1] + "|", *body])


def beside_the_paper(name, result):
    """Each of our rates with the paper's, and their difference in combined standard errors."""
    ours = result.rejections.query("statistic == 'paper'").set_index([*SETTING, "calibration", "test"])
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
    rates, omnibus, table = beside_the_paper(name, result), result.rejections.query("statistic == 'omnibus'"), []
    for (truth, n, rate), setting in rates.groupby(["Truth", "n", "Rate"], sort=False):
        head = {"Truth": truth, "n": n, "Rate": rate}
        for calibration, rows in setting.groupby("Calibration", sort=False):
            cells = {row.test: f"{row.ours:.3f} ({row.paper:.3f})" for row in rows.itertuples()}
            table.append(head | {"Test": calibration} | cells)
        own = omnibus[(omnibus[SETTING] == [truth, n, f"rate {rate}"]).all(axis=1)]
        table.append(head | {"Test": "`omnibus`"} | {row.test: f"{row.rate:.3f}" for row in own.itertuples()})
    yield markdown(table)
    yield f"{len(rates)} rates; the furthest from the paper's:\n{rates.sort_values('z', key=abs).tail(5)}"
    for table in (result.selection, result.means, result.pointwise):
        yield table.query("n == 250").round(3).to_string()


def rate_table(rates, rows, column, *, bold_sizes=False):
    """One rate in a cell. `rows` gives the head of each column that names a row."""
    table = []
    for key, own in rates.groupby(list(rows), sort=False):
        cells = {
            row[column] if row[column] == "MJ" else f"`{row[column]}`": (
                f"**{row['rate']:.3f}**" if bold_sizes and row["null_is_true"] else f"{row['rate']:.3f}"
            )
            for row in own.to_dict("records")
        }
        table.append(dict(zip(rows.values(), key, strict=True)) | cells)
    return markdown(table)


def misfit(rates):
    whole_set = rates.query("test == 'MJ'")
    means = whole_set.groupby("statistic", sort=False)["rate"].mean().reset_index().assign(truth="Mean", n="")
    return rate_table(pd.concat([whole_set, means]), {"truth": "Truth", "n": "n"}, "statistic")


def observation(rates, estimates):
    """A row for each setting: the size, the power against each wrong family, and the true model's `cure`."""
    tests = rates.query("test != 'MJ'")
    for row in estimates.query("model_is_true and parameter == 'cure'").itertuples():
        own = tests[(tests["truth"] == row.truth) & (tests["follow_up"] == row.follow_up)]
        heads = ["Size" if test.null_is_true else f"Power, `{test.test}`" for test in own.itertuples()]
        cells = dict(zip(heads, own["rate"], strict=True)) | {"Bias of `cure`": row.bias, "Coverage": row.coverage}
        yield {"Data": row.truth, "Follow-up": row.follow_up} | {head: f"{cell:.3f}" for head, cell in cells.items()}


def competing(rates, causes):
    """A row for each tested candidate: how often it is rejected, and how often each cause is named as misfitted."""
    for test in rates.query("test != 'MJ'").itertuples():
        own = causes[(causes["truth"] == test.truth) & (causes["model"] == test.test)]
        cells = {"Rejected": (test.rate, test.null_is_true)}
        cells |= {f"Names cause {row.cause}": (row.named, row.cause_is_true) for row in own.itertuples()}
        yield {"Truth": test.truth, "n": test.n, "Candidate": f"`{test.test}`"} | {
            head: f"**{rate:.3f}**" if true else f"{rate:.3f}" for head, (rate, true) in cells.items()
        }


def tables(result):
    name, rates = result.to_dict()["name"], result.rejections.query("calibration == 'FB'")
    if name in TESTS:
        yield from replication(name, result)
    elif name == "misfit":
        yield misfit(rates)
    elif name == "observation":
        yield markdown(observation(rates, result.estimates))
    elif name == "competing":
        yield markdown(competing(rates, result.causes))
    elif name in ("validity", "large"):
        for scheme, own in rates.groupby("censoring"):
            yield f"### Under `{scheme}`"
            yield rate_table(own, {"truth": "Truth", "n": "n", "follow_up": "Follow-up"}, "statistic")
    elif name == "power":
        rows = {"truth": "Truth", "follow_up": "Follow-up", "named": "Statistic"}
        yield rate_table(rates.assign(named="`" + rates["statistic"] + "`"), rows, "test", bold_sizes=True)
    else:
        named = rates["test"].where(rates["test"] == "MJ", "`" + rates["test"] + "`")
        rates = rates.assign(named=named, holds=rates["null_is_true"].map({True: "true", False: "false"}))
        yield rate_table(rates, {"truth": "Truth", "named": "Test", "holds": "Its null is"}, "statistic")
    yield result.counts.to_string()
    yield f"Seconds: {result.seconds}"


if __name__ == "__main__":
    print(*tables(curekit.load(sys.argv[1])), sep="\n\n")
