"""`validate`, against the measures' plain formulas and scikit-survival's values."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import curekit
from curekit import plots
from tests.cli.running import command
from tests.internals.inputs import load_example
from tests.internals.outputs import MEASURES, Outcomes, write_run

GBSG = load_example("gbsg")


@pytest.fixture(scope="module")
def result():
    return curekit.fit(GBSG[::2], model="exponential:nocure", latency="log(nodes) + grade")


@pytest.fixture(scope="module")
def new():
    return GBSG[1::2]


def test_the_measures_are_scikit_survivals():
    """From cumulative_dynamic_auc, brier_score and concordance_index_ipcw of scikit-survival 0.28.0, at 1,000 days."""
    nodes, event = GBSG["nodes"].to_numpy(), GBSG["event"].to_numpy() > 0
    cases = [
        (GBSG["time"], np.log(nodes) / 2 - GBSG["age"] / 100, [0.70051982, 0.23047625, 0.67051832]),
        (np.ceil(GBSG["time"] / 200) * 200, np.log(nodes) / 2, [0.6989266, 0.29237741, 0.66673077]),
    ]
    for time, score, expected in cases:
        outcomes = Outcomes(time.to_numpy(float), event, np.ones(686), np.zeros(686, int))
        found = [measure(outcomes, 1 / (1 + np.exp(-np.asarray(score))), 1000)[0] for measure in MEASURES.values()]
        np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", MEASURES)
def test_a_standard_error_is_the_infinitesimal_jackknifes(name):
    rng = np.random.default_rng(0)
    risk, fold, weight = rng.random(150), rng.integers(3, size=150), rng.uniform(0.5, 2, 150)
    time, event = rng.exponential(1.5 - risk), rng.random(150) < 0.6

    def scored(weights):
        return MEASURES[name](Outcomes(time, event, weights, fold), risk, 1.0)

    influences = [(scored(weight + move)[0] - scored(weight)[0]) / 1e-6 for move in 1e-6 * np.diag(weight)]
    assert scored(weight)[1] == pytest.approx(np.linalg.norm(influences), rel=0.02)


def test_new_data_are_scored_by_the_runs_predictions(result, new, tmp_path):
    risk = (
        1
        - result.predict([1500], quantiles=[], new=new, models="exponential:nocure").query("quantity == 'survival'")[
            "estimate"
        ]
    )
    outcomes = Outcomes(new["time"].to_numpy(float), new["event"].to_numpy() > 0, np.ones(343), np.zeros(343, int))
    expected = [measure(outcomes, risk.to_numpy(), 1500)[0] for measure in MEASURES.values()]
    write_run(result._run, tmp_path / "run")
    new.rename(columns={"time": "days"}).to_csv(tmp_path / "new.csv", index=False)
    words = "validate", tmp_path / "run", "--data", tmp_path / "new.csv", "--time", "days", "--times", "1500,3000"
    rows = pd.DataFrame(json.loads(command(*words, "--json").out)["validation"]).set_index(["time", "measure"])
    np.testing.assert_allclose(rows.loc[1500, "estimate"], expected)
    assert (rows.loc[1500, "lower"] < expected).all() and (rows.loc[1500, "upper"] > expected).all()
    assert rows.loc[3000, "estimate"].isna().all() and rows.loc[3000, "note"].str.contains("follow-up ends at").all()
    assert all(f"{expected[0]:.3f} (" in command(*words, *more).out for more in ([], ["--latex"]))


def test_a_model_without_covariates_ranks_by_chance():
    """Pooled over the folds its AUC would be below 0.5, since a fold with early events leaves a fit with a low risk."""
    scores = curekit.fit(GBSG[:100], model="exponential:nocure").validate(times=[1000], folds=5)
    assert list(scores.query("measure != 'brier'")["estimate"]) == [0.5, 0.5]


def test_a_level_that_a_fold_lacks_is_left_out_whatever_the_order_of_rows():
    data = GBSG[:60].assign(site=["rare", *["a", "b"] * 29, "a"])
    one, other = (
        curekit.fit(rows, model="exponential:nocure", latency="site").validate(times=[1000], folds=3)
        for rows in (data, data[::-1])
    )
    pd.testing.assert_frame_equal(one, other)
    assert one["estimate"].notna().all() and one["note"].str.contains("1 of 60 subjects are left out.*'rare'").all()


def test_what_cannot_be_scored_is_refused(result, new):
    with pytest.raises(curekit.InputError, match="'IV' of column 'grade' in the new data was not seen"):
        result.validate(new.replace({"grade": {"I": "IV"}}))
    with pytest.raises(curekit.InputError, match="look to be in another unit"):
        result.validate(new.assign(time=new["time"] / 30.4))
    assert result.validate(new.assign(time=new["time"] / 30.4), unit="days")["estimate"].notna().all()
    with pytest.raises(curekit.InputError, match="--folds has no effect with --data"):
        result.validate(new, folds=5)
    late = curekit.fit(GBSG[:60].assign(entry=5), entry="entry", model="exponential:nocure")
    with pytest.raises(curekit.InputError, match="do not allow for delayed entry"):
        late.validate()


def test_the_plots_show_the_tables_numbers(result, new):
    forest, effect, calibration = Figure().subplots(3)
    ratios = result.parameters.dropna(subset="ratio")
    assert [text.get_text() for text in plots.forest(result, ax=forest).get_yticklabels()][1:] == list(ratios["label"])
    np.testing.assert_allclose(forest.lines[-1].get_xdata(), ratios["ratio"])

    typical = pd.DataFrame({"grade": ["I", "II", "III"], "nodes": GBSG["nodes"][::2].median()})
    survival = result.predict([1000], new=typical, models="exponential:nocure").query("quantity == 'survival'")
    plots.effect(result, "grade", 1000, ax=effect)
    np.testing.assert_allclose(effect.lines[0].get_ydata(), survival["estimate"])
    np.testing.assert_allclose(np.array(effect.collections[0].get_segments())[..., 1], survival[["lower", "upper"]])

    plots.calibration(result, 1000, data=new, bins=1, ax=calibration)
    counts = new[new["time"] <= 1000].groupby("time")["event"].sum()
    at_risk = [(new["time"] >= time).sum() for time in counts.index]
    assert calibration.lines[0].get_ydata() == pytest.approx([1 - (1 - counts / at_risk).prod()])
