"""What a comparison adds to its verdict: a model beyond the set, the error bound, and one model for all groups."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import curekit
from tests.api.test_verdict import Fixed, group_of
from tests.internals.engine import FittedModel, error_bound, sample
from tests.samples import fit_of

pytestmark = pytest.mark.usefixtures("only_the_fit")
LIFETIME = stats.lognorm(0.8)


def cohort(n, lifetime=LIFETIME, seed=0):
    rng = np.random.default_rng(seed)
    lifetime, end = np.where(rng.random(n) < 0.3, np.inf, lifetime.rvs(n, random_state=rng)), rng.uniform(2, 8, n)
    return pd.DataFrame({"time": np.minimum(lifetime, end), "event": lifetime <= end})


def compare(frame, **options):
    return curekit.compare(frame, replicates=19, seed=1, jobs=1, **options)


def test_the_adequate_model_is_found_stored_and_bounded(tmp_path):
    frame = cohort(400)
    result = compare(frame, models="exponential", wider="weibull,lognormal", tolerance=0.12, out=tmp_path / "run")
    alone, verdict = compare(frame, models="lognormal"), group_of(result)["verdict"]
    assert (result.rejected, result.selected, result.beyond) == (True, "exponential", "lognormal")
    assert (verdict["beyond"]["p_value"], verdict["beyond"]["aic"]) == (alone.p_value, pytest.approx(alone.aic))
    assert result.error_bounds["close_enough"].tolist() == [False, True]
    assert (list(result.models["model"]), group_of(result)["advice"]) == (["exponential"], [])
    assert group_of(result)["cure"]["model"] == "lognormal"
    assert "Beyond the set, lognormal is adequate" in result.to_text()
    assert "sigma" not in result.to_text().partition("Estimates of exponential")[2]
    stored, own = (each.predict(2, models="lognormal")["estimate"] for each in (curekit.load(tmp_path / "run"), alone))
    assert np.allclose(stored, own, equal_nan=True)


def test_the_search_goes_by_aic_and_the_advice_names_only_what_is_left():
    wider = ["exponential", "weibull:nocure", "gamma", "lognormal", "loglogistic"]
    rejects = Fixed(dict.fromkeys(["weibull", *wider], 0.01))
    group = group_of(compare(cohort(100), models="weibull", wider=wider, statistic=rejects))
    ranked = curekit.fit(cohort(100), models=wider[2:]).models.sort_values("aic")["model"]
    assert (group["verdict"]["beyond"], list(group["verdict"]["wider_p_values"])) == (None, list(ranked))
    families = group["advice"][0].partition(": ")[2].rstrip(".").split(", ")
    assert {"freegompertz:nocure", "gengamma"} <= set(families)
    assert not {"freegompertz", "weibull", *wider} & set(families)
    assert "nocure" not in group["advice"][1]


@pytest.mark.parametrize(
    ("options", "said"), [({"wider": "splin1"}, "In --wider"), ({"tolerance": 2}, "between 0 and 1")]
)
def test_a_bad_option_is_refused_before_any_work(options, said):
    with pytest.raises(curekit.InputError, match=said):
        compare(cohort(50), **options)


def bound_of(data, model):
    fit = fit_of(data, model)
    return error_bound(FittedModel.of(fit, data)), lambda t: np.exp(
        fit.model.population(fit.point[:, 0]).log_survival(t)
    )


def test_without_censoring_the_bound_is_kolmogorovs():
    time = LIFETIME.rvs(500, random_state=0)
    bound, survival = bound_of(sample.make_sample(time, time > 0), "exponential:nocure")
    gap = stats.ks_1samp(time, lambda t: 1 - survival(t)).statistic
    assert bound == pytest.approx(gap + stats.kstwobign.isf(0.05) / np.sqrt(500), abs=5e-4)


@pytest.mark.parametrize("step", [None, 0.5])
def test_with_many_subjects_the_bound_is_just_above_the_error(step):
    frame, times = cohort(20_000), np.arange(step or 0.01, 5, step or 0.01)
    time = np.ceil(frame["time"] / step) * step if step else frame["time"]
    options = {"resolution": step, "rounding": "up"} if step else {}
    bound, survival = bound_of(
        sample.make_sample(time.to_numpy(), frame["event"].to_numpy(), options=options), "weibull"
    )
    assert 0 < bound - np.abs(survival(times) - 0.3 - 0.7 * LIFETIME.sf(times)).max() < 0.02


def test_between_visits_the_bound_is_withheld():
    frame = cohort(80)
    visits = pd.DataFrame({"lower": np.floor(frame["time"]), "upper": np.ceil(frame["time"]).where(frame["event"])})
    result = compare(
        visits.query("lower > 0 or upper > 0"), lower="lower", upper="upper", models="weibull", tolerance=0.5
    )
    assert result.error_bounds[["error_bound", "close_enough"]].isna().all(axis=None)
    assert "cannot be bounded. Between visits" in " ".join(result.to_text().split())


def test_groups_are_set_side_by_side_under_one_model():
    frame = pd.concat([cohort(200).assign(arm="a"), cohort(100, stats.weibull_min(3)).assign(arm="b")])
    result = compare(frame, by="arm", models="weibull,lognormal", statistic=Fixed({"weibull": 0.5, "lognormal": 0.5}))
    summed = result.models.groupby("model")["aic"].sum()
    common = result.to_dict()["common"]
    assert list(result.verdict["selected"]) == ["lognormal", "weibull"]
    assert (common["model"], common["aic"]) == (summed.idxmin(), pytest.approx(summed.min()))
    text = " ".join(result.to_text().split())
    assert text.count(f"under {summed.idxmin()}") + text.count(f"If {summed.idxmin()} held") == 3

    models = ["weibull", "lognormal"]
    own = result.predict(1, models=models).query("quantity == 'survival'").set_index(["group", "model"])["estimate"]
    [found] = result.contrasts("a", 1, models=models).query("model == 'selected' and quantity == 'survival'")[
        "estimate"
    ]
    assert found == pytest.approx(own["b", "weibull"] - own["a", "lognormal"])


def test_the_advice_knows_what_a_spline_contains_in_any_unit():
    frame = cohort(100).eval("time = 365 * time")
    advice = group_of(compare(frame, models="spline3", statistic=Fixed({"spline3": 0.01})))["advice"][0]
    assert "freegompertz:nocure" in advice
    assert "spline1" not in advice
