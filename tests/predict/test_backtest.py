"""A back-test against closed forms: without cure, an exponential's rate is the events over the time at risk."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import curekit
from curekit import InputError, plots
from tests.cli.running import command
from tests.kinds.cases import INTERVALS, RELATIVE, cohort
from tests.predict.cases import trial

PLAIN = "exponential:nocure"
KEYS = ["group", "cut", "model", "time", "estimate", "lower", "upper", "observed", "held"]


def own_row(result):
    [row] = result.backtest.query("model == @PLAIN").itertuples()
    return row


def rate(frame, cut):
    weight = frame.get("weight", 1)
    at_risk = (frame["time"].clip(upper=cut) - frame.get("entry", 0)).clip(lower=0)
    return (weight * (frame["event"] & (frame["time"] <= cut))).sum() / (weight * at_risk).sum()


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The command's JSON and its folder. The options are in a config file."""
    folder = tmp_path_factory.mktemp("backtest")
    trial().to_csv(folder / "trial.csv", index=False)
    (folder / "a.toml").write_text(
        f'data = "trial.csv"\nby = "arm"\nmodels = ["{PLAIN}", "weibull"]\ncuts = [1.5]\nat = 4'
    )
    return command("backtest", "--config", folder / "a.toml", "--json", "--out", folder / "run").json, folder / "run"


def test_the_rows_are_the_projections_of_the_cut_data_beside_the_later_curve(stored):
    rows = pd.DataFrame(stored[0]["backtest"])
    assert list(rows) == KEYS
    assert (rows["held"] == rows["observed"].between(rows["lower"], rows["upper"])).all()
    for arm, frame in trial().groupby("arm"):
        later = stats.ecdf(stats.CensoredData.right_censored(frame["time"], ~frame["event"])).sf.evaluate(4)
        own = rows[rows["group"] == arm].set_index("model")
        assert own["observed"].to_numpy() == pytest.approx(float(later))
        assert own.loc[PLAIN, "estimate"] == pytest.approx(np.exp(-4 * rate(frame, 1.5)), rel=1e-5)
        assert not own.loc[PLAIN, "held"]
    cut = trial().assign(
        event=lambda each: each["event"] & (each["time"] <= 1.5), time=lambda each: each["time"].clip(0, 1.5)
    )
    expected = curekit.fit(cut, by="arm", models=[PLAIN, "weibull"]).predict(4, quantiles=[], mortality="none")
    expected, numbers = expected[expected["quantity"] == "survival"], ["estimate", "lower", "upper"]
    assert list(rows["model"]) == list(expected["model"]) == ["forecast", PLAIN, "weibull"] * 2
    assert rows[numbers].to_numpy() == pytest.approx(expected[numbers].to_numpy(), rel=1e-5)


def test_external_counts_inform_the_forecast_at_each_cut(tmp_path):
    """So many people fix the survival from 1.5 to 6 at a half, and the data give that up to 1.5."""
    (tmp_path / "counts.csv").write_text("start,stop,at_risk,survivors\n1.5,6,10000,5000\n")
    (tmp_path / "a.toml").write_text('external = "counts.csv"\ncuts = 1.5\nat = 6')
    result = curekit.backtest(trial(), model=PLAIN, config=tmp_path / "a.toml")
    at_cut = result.kaplan_meier.query("time <= 1.5")["survival"].iloc[-1]
    assert result.backtest.set_index("model").loc["forecast", "estimate"] == pytest.approx(at_cut / 2, abs=0.02)


def test_a_stored_backtest_is_shown_reported_and_drawn(stored):
    document, folder = stored
    result = curekit.load(folder)
    assert isinstance(result, curekit.BacktestResult)
    assert result.to_dict() == document
    assert list(result.backtest) == KEYS
    shown = command("show", folder).out
    assert f"held what was seen later in 0 of 2: {PLAIN}." in shown
    assert "** It missed even the 95% interval" in shown
    assert "From the cut at 1.5" in result.to_latex()
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "The projections from the cut at 1.5 for arm = drug." in page
    assert "curekit backtest trial.csv" in page and "--cuts 1.5 --at 4" in page

    ax = plots.backtest(result, group="drug", models="weibull", ax=Figure().add_subplot())
    [line] = (line for line in ax.lines if line.get_label() == "weibull")
    [row] = result.backtest.query("group == 'drug' and model == 'weibull'").itertuples()
    assert line.get_xydata()[-1] == pytest.approx([4, row.estimate])
    assert line.get_xdata()[0] == 1.5
    with pytest.raises(InputError, match=r"no cut '2'.*1\.5"):
        plots.backtest(result, group="drug", cut=2)


def test_the_usual_time_has_enough_at_risk_and_a_usual_cut_without_events_is_left_out():
    frame = pd.DataFrame({"time": np.linspace(2, 11.9, 100), "event": np.arange(100) % 2})
    result = curekit.backtest(frame, model=PLAIN)
    assert set(result.backtest["time"]) == {9.5}  # 25 are at risk
    assert set(result.backtest["cut"]) == {4.7, 7.1}
    assert (
        "The cut at 2.3 leaves too few events: 2, where 10 are needed. Give --cuts from 3.9 on." in result.warnings[0]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cuts": [1, 9]}, "none is left after the cut at 9. Give earlier --cuts"),
        ({"cuts": 0.01}, "too few events.*Give --cuts from"),
        ({"cuts": "1,3", "at": 2}, "cut at 3 is not before 2.*a later --at up to"),
        ({"at": 9}, "nothing was seen at 9. Give an earlier --at"),
        ({"cuts": -1}, "Give a positive number"),
        ({"background_hazard": np.full(300, 0.01)}, "--background-hazard.*Give --life-table"),
        ({"time": trial()["time"].round(3), "resolution": 0.001, "model": "cox"}, "which 'cox' cannot take"),
        ({"entry": trial()["time"] / 9, "latency": "arm"}, "With --entry.*make groups with --by"),
    ],
)
def test_what_cannot_be_scored_is_refused_with_the_way_out(options, message):
    with pytest.raises(InputError, match=message):
        curekit.backtest(trial(), **{"model": PLAIN} | options)


def test_a_fixed_coefficient_means_at_a_cut_what_it_does_in_all_the_data():
    frame = trial().astype({"arm": pd.CategoricalDtype(["placebo", "drug"])})
    options = {"model": PLAIN, "latency": "arm", "fixed": {"rate:arm[T.drug]": 0}, "cuts": 1.5, "at": 4}
    assert own_row(curekit.backtest(frame, **options)).estimate == pytest.approx(
        np.exp(-4 * rate(frame, 1.5)), rel=1e-5
    )


def test_with_late_entry_the_projection_starts_where_the_curve_does():
    frame = trial().assign(entry=np.linspace(0, 1.5, 300) ** 3 + 0.2).query("time > entry")
    result = curekit.backtest(frame, model=PLAIN, entry="entry", cuts=1.5, at=4)
    origin = result.to_dict()["groups"][0]["kaplan_meier_origin"]
    assert origin >= 0.2
    assert own_row(result).estimate == pytest.approx(np.exp(-(4 - origin) * rate(frame, 1.5)), rel=1e-5)


@pytest.mark.slow
def test_weights_and_causes_go_with_their_subjects():
    frame = trial().assign(
        weight=lambda rows: rows["age"] / 60, cause=lambda rows: rows["event"] * (rows.index % 2 + 1)
    )
    weighted = curekit.backtest(frame, model=PLAIN, weights="weight", weight_kind="sampling", cuts=1.5, at=4)
    assert own_row(weighted).estimate == pytest.approx(np.exp(-4 * rate(frame, 1.5)), rel=1e-5)

    frame = frame.assign(time=np.floor(frame["time"] * 8) / 8)
    options = {"model": "exponential", "resolution": "1/8", "cuts": 2, "at": 4}
    by_cause = curekit.backtest(frame, event="cause", causes="1,2", **options).backtest.iloc[-1]
    as_one = curekit.backtest(frame, **options).backtest.iloc[-1]
    assert by_cause["observed"] == pytest.approx(as_one["observed"])
    assert by_cause["estimate"] == pytest.approx(as_one["estimate"], abs=0.02)


@pytest.mark.parametrize("kind", ["visits", "rounded"])
def test_a_cut_between_visits_or_within_a_step_leaves_no_bias(kind):
    """The standard error is about 0.007."""
    rng = np.random.default_rng(1)
    lifetime, first = rng.exponential(4, 8000), rng.integers(0, 10, 8000) / 10 * (kind == "visits")
    upper = np.ceil(lifetime - first) + first
    frame = pd.DataFrame({"lower": np.clip(upper - 1, 0, 9), "upper": np.where(upper < 10, upper, np.inf)})
    rounded = {"time": frame["lower"], "event": upper < 10, "resolution": 1}
    row = own_row(curekit.backtest(frame, model=PLAIN, cuts=2.4, at=5.5, **INTERVALS if kind == "visits" else rounded))
    assert (row.estimate, row.observed) == pytest.approx((np.exp(-5.5 / 4),) * 2, abs=0.02)


@pytest.mark.slow
def test_with_a_life_table_net_survival_is_scored():
    result = curekit.backtest(cohort(200, mortal=True), model=PLAIN, cuts=1.5, at=3, **RELATIVE)
    net = result._run.tables["net_survival"]
    assert own_row(result).observed == pytest.approx(np.interp(3, net["time"], net["survival"]), abs=0.01)
    assert "net survival at 3 years" in result.to_text()
