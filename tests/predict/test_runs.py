"""The table, its options, and the rebuilding of a stored fit."""

import json

import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import curekit
from curekit import InputError, PluginError
from tests.internals.engine import needed_columns, risk_groups
from tests.internals.outputs import write_run
from tests.plugin_tools.right import Rayleigh
from tests.predict.cases import TEN, parameters, pick, predict, run_of, trial

NEW = pd.DataFrame({"age": [45, 72, 60], "arm": ["drug", "placebo", "drug"], "unused": 0}, index=[7, 7, 2])


@pytest.fixture(scope="module")
def regression():
    return run_of(trial(), "weibull,exponential", cure="arm", latency="age")


@pytest.fixture(scope="module")
def without_its_plugin():
    return evolve(run_of(TEN, ["weibull", Rayleigh()]), families={})


def test_the_table_is_tidy_and_in_the_order_asked(regression):
    table = predict(regression, times="2, 1", quantiles=[0.2], new=NEW, models=["exponential", "weibull"])
    assert needed_columns(regression.fitted) == ("age", "arm")
    assert list(table) == [
        *("group", "model", "subject", "covariate.age", "covariate.arm", "quantity", "time", "probability"),
        *("estimate", "se", "lower", "upper", "note"),
    ]
    assert table["model"].tolist() == ["exponential"] * 30 + ["weibull"] * 30
    assert pick(table, "cure", "subject").tolist() == [1, 2, 3] * 2
    assert pick(table, "cure", "covariate.age").tolist() == [45, 72, 60] * 2
    assert pick(table, "hazard", "time").tolist() == [2, 1] * 6
    assert table[["group", "note"]].isna().all(axis=None)


def test_defaults_are_round_times_and_the_quartiles():
    table = predict(run_of(TEN, "weibull"))
    assert pick(table, "survival", "time").tolist() == [5, 10, 15, 20]
    assert pick(table, "quantile", "probability").tolist() == [0.25, 0.5, 0.75]


def test_a_subject_does_not_depend_on_who_else_is_asked_for(regression):
    many = pd.DataFrame({"age": np.linspace(30, 90, 70), "arm": "drug"})
    together, alone = (predict(regression, times=2, new=new, models="weibull") for new in (many, many[-1:]))
    columns = ["estimate", "se", "lower", "upper"]
    assert_allclose(together[columns].tail(len(alone)), alone[columns], rtol=1e-6)


def test_a_loaded_run_predicts_as_the_fresh_one(tmp_path):
    frame = trial(400)
    frame = frame.assign(
        arm=pd.Categorical(frame["arm"], ["placebo", "drug"]),
        time=np.ceil(frame["time"] * 12) / 12,
        entry=np.where(frame["time"] > 1, 0.5, 0) * (frame.index % 2),
        site=np.where(frame.index % 2, "north", "south"),
    )
    options = {"cure": "arm", "latency": "cr(age, df=2)", "by": "site", "entry": "entry"}
    result = curekit.fit(frame, models="piecewise,weibull:nocure", resolution="1/12", rounding="up", **options)
    assert "cure:arm[T.drug]" in parameters(result._run)
    write_run(result._run, tmp_path / "run")
    loaded = curekit.load(tmp_path / "run")._run
    for new in (None, NEW):
        assert_frame_equal(predict(loaded, times=1, new=new), predict(result._run, times=1, new=new))


def test_a_level_that_one_group_lacks_is_noted_there():
    frame = trial().assign(site=["north", "south"] * 150)
    frame.loc[(frame["site"] == "north") & (frame["age"] > 62), "arm"] = "surgery"
    new = pd.DataFrame({"arm": ["surgery", "drug"]})
    table = predict(run_of(frame, "weibull", cure="arm", by="site"), times=[], quantiles=[], new=new)
    assert table["group"].tolist() == ["north", "north", "south", "south"]
    assert table["estimate"].isna().tolist() == [False, False, True, False]
    assert "no fitted subject" in table["note"][2]


def test_an_average_over_very_many_subjects_is_close_to_the_exact_one(monkeypatch):
    frame = trial(6000).assign(x=np.random.default_rng(2).normal(size=6000))
    run = run_of(frame, "weibull", cure="age + x", latency="age + arm")
    binned = predict(run, times=1, quantiles=[])
    monkeypatch.setattr(risk_groups, "_MOST_GROUPS", 10**6)
    exact = predict(run, times=1, quantiles=[])
    assert not binned["estimate"].equals(exact["estimate"])
    assert_allclose(binned[["estimate", "lower", "upper"]], exact[["estimate", "lower", "upper"]], atol=1e-4)


def test_a_missing_plugin_is_named_and_can_be_passed_or_left_out(without_its_plugin):
    with pytest.raises(PluginError, match="needs the family 'rayleigh', which is not installed"):
        predict(without_its_plugin)
    assert set(predict(without_its_plugin, models="weibull")["model"]) == {"weibull"}
    expected = predict(run_of(TEN, ["weibull", Rayleigh()]), quantiles=[])
    for families in (Rayleigh(), [Rayleigh()], {"rayleigh": Rayleigh()}):
        assert_frame_equal(predict(without_its_plugin, quantiles=[], families=families), expected)


def test_a_plugin_that_has_changed_is_refused(without_its_plugin):
    class Renamed(Rayleigh):
        parameters = (curekit.Parameter("scale", curekit.POSITIVE),)

    class Reshaped(Rayleigh):
        def log_survival(self, t, sigma):
            return -0.51 * (t / sigma) ** 2

    class Thinned(Rayleigh):
        def log_density(self, t, sigma):
            return super().log_density(t, sigma) - 1e-4

    with pytest.raises(PluginError, match="has a survival of"):
        predict(without_its_plugin, families=[Reshaped()])
    with pytest.raises(PluginError, match="has the parameters scale"):
        predict(without_its_plugin, families=[Renamed()])
    with pytest.raises(PluginError, match="log-likelihood"):
        predict(without_its_plugin, families=[Thinned()])


def tampered(run, folder, change):
    write_run(run, folder)
    manifest = json.loads((folder / "run.json").read_text())
    change(manifest["fitted"][0]["record"])
    (folder / "run.json").write_text(json.dumps(manifest))
    return curekit.load(folder)


def test_a_stored_formula_is_checked_and_never_run(regression, tmp_path):
    formula = f"open({str(tmp_path / 'made')!r}, 'w')"
    with pytest.raises(InputError, match="'open' is not among the allowed transforms"):
        tampered(regression, tmp_path / "run", lambda record: record["formulas"][0].update(formula=formula)).predict()
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("damage", [{"point": [1.0]}, {"spread": "x"}, {"settings": None}])
def test_a_damaged_record_is_refused(regression, damage, tmp_path):
    with pytest.raises(InputError, match="damaged"):
        tampered(regression, tmp_path, lambda record: record.update(damage)).predict()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [1, -1]}, "--times takes .* not '-1'"),
        ({"times": np.nan}, "--times takes times"),
        ({"times": "1;2"}, "not '1;2'"),
        ({"times": [[1, 2]]}, "--times"),
        ({"quantiles": 50}, "--quantiles takes probabilities"),
        ({"level": 95}, "--level must lie between 0 and 1"),
        ({"models": "weibul"}, "Did you mean 'weibull'"),
        ({"new": NEW[["age"]]}, "'arm', which is no column of the new data"),
        ({"new": NEW.assign(arm="drugs")}, "'drugs' .* not seen in the fit. Did you mean 'drug'"),
        ({"new": NEW.assign(age=[1, None, 3])}, "'age' of the new data has no value in row 2"),
        ({"new": NEW.iloc[[0] * 3000], "times": range(1000)}, "more than the limit"),
    ],
)
def test_bad_options_are_refused(regression, options, message):
    with pytest.raises(InputError, match=message):
        predict(regression, **options)
