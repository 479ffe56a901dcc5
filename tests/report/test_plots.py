import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from matplotlib.figure import Figure
from scipy import stats

import curekit
from curekit import plots
from tests.internals.outputs import distinct, visible
from tests.report import results
from tests.report.results import HANDLER, LABELS, SCRIPT

CURVES = [plots.survival, plots.differences, plots.hazard]


@pytest.fixture
def ax():
    return Figure().add_subplot()


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label)


def texts(ax):
    return [text.get_text() for text in ax.texts]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_survival_draws_kaplan_meier_and_the_fitted_formula(ax):
    data, result = results.example("melanoma"), results.melanoma()
    assert plots.survival(result, ax=ax) is ax
    censored = stats.CensoredData.right_censored(data["time"], data["event"] == 0)
    time, estimate = ax.lines[0].get_data()
    assert ax.lines[0].get_drawstyle() == "steps-post"
    np.testing.assert_allclose(estimate, stats.ecdf(censored).sf.evaluate(time))
    k, lam, cure = result.parameters.query("model == 'weibull'")["estimate"]
    time, fitted = line(ax, "weibull").get_data()
    np.testing.assert_allclose(fitted, cure + (1 - cure) * np.exp(-lam * time**k))
    assert ax.get_xlabel() == "Time (days)"


def test_numbers_at_risk_count_those_who_have_entered_and_not_left(ax):
    frame = pd.DataFrame(
        {
            "time": [0.1, 0.3, 0.3, 0.4, 0.5, 0.6],
            "event": [1, 1, 0, 1, 1, 0],
            "entry": [0, 0, 0, 0.2, 0.25, 0],
        }
    )
    plots.survival(curekit.fit(frame, entry="entry", model="exponential"), ax=ax)
    assert [text.xy[0] for text in ax.texts[1:]] == pytest.approx(np.arange(7) / 10)
    assert texts(ax) == ["Number at risk", "4", "4", "3", "5", "3", "2", "1"]


def test_numbers_at_risk_agree_with_the_table_for_rounded_times(ax):
    plots.survival(results.regression(), ax=ax)
    drawn = {text.xy[0]: int(text.get_text()) for text in ax.texts[2:]}
    table = {row["time"]: row["at_risk"] for row in results.regression().to_dict()["groups"][0]["kaplan_meier"]}
    shared = drawn.keys() & table.keys()
    assert len(shared) >= 3
    assert all(drawn[time] == table[time] for time in shared)


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_numbers_at_risk_and_a_long_legend_stay_inside_the_figure(layout):
    figure = Figure(layout=layout)
    ax = plots.survival(results.dozen(), ax=figure.add_subplot())
    figure.draw_without_rendering()
    for artist in [*ax.texts, ax.get_legend()]:
        assert all(figure.bbox.contains(*corner) for corner in artist.get_window_extent().corners())


def test_a_curve_that_barely_falls_is_magnified(ax):
    time = np.append(np.linspace(0.1, 3, 30), np.full(4970, 10.0))
    plots.survival(curekit.fit(time=time, event=time < 10, model="weibull"), ax=ax)
    assert 0.98 < ax.get_ylim()[0] < 0.994


def test_differences_reach_the_largest_gap_that_is_reported(ax):
    plots.differences(results.melanoma(), models="gompertz", ax=ax)
    gap = results.melanoma().to_dict()["groups"][0]["models"][1]["km_max_difference"]
    assert legend(ax) == ["gompertz"]
    assert np.abs(line(ax, "gompertz").get_ydata()).max() == pytest.approx(gap)
    assert ax.get_ylim()[0] < -gap and gap < ax.get_ylim()[1]


def test_a_later_plot_on_shared_axes_does_not_cut_off_an_earlier_one():
    left, right = Figure().subplots(1, 2, sharex=True, sharey=True)
    plots.differences(results.melanoma(), ax=left)
    end = left.get_xlim()[1]
    plots.differences(results.dozen(), ax=right)
    reach = left.get_ylim()[1]
    plots.differences(results.melanoma(), ax=left)
    assert end > 5000 and reach > 0.07
    assert (right.get_xlim()[1], right.get_ylim()[1]) == (end, reach)


def test_hazard_of_the_exponential_is_events_over_time_at_risk(ax):
    data = results.example("gbsg")
    plots.hazard(results.dozen(), ax=ax)
    drawn = line(ax, "exponential:nocure").get_ydata()[1:]
    np.testing.assert_allclose(drawn, data["event"].sum() / data["time"].sum(), rtol=1e-5)
    assert ax.get_ylabel() == "Hazard (per day)"


def test_a_dozen_candidates_differ_in_colour_and_dashes_and_keep_them(ax):
    names = list(results.dozen().models["model"])
    plots.survival(results.dozen(), ax=ax)
    assert len({line(ax, name).get_color() for name in names}) == 12
    assert len({str(line(ax, name)._unscaled_dash_pattern) for name in names}) == 12
    alone = plots.hazard(results.dozen(), models=names[7], ax=Figure().add_subplot())
    assert line(alone, names[7]).get_color() == line(ax, names[7]).get_color()


def test_bootstrap_marks_the_observed_value_of_the_chosen_statistic(ax):
    plots.bootstrap(results.melanoma(), model="gompertz", statistic="adjusted", ax=ax)
    observed = results.melanoma().to_dict()["groups"][0]["models"][1]["statistics"]["adjusted"]["j"]
    assert ax.lines[0].get_xdata()[0] == pytest.approx(observed)
    assert "gompertz" in ax.get_title("left") and "adjusted" in ax.get_xlabel()


@pytest.mark.parametrize(
    ("drawn", "observed", "bars", "words"),
    [
        (
            [*range(35), 1e9, np.inf, np.inf, np.nan],
            5e3,
            35,
            ["Observed: 5000, off the scale →", "1 beyond the axis", "2 infinite", "1 failed or undefined"],
        ),
        ([np.inf] * 39, 3.0, 0, ["Observed: 3", "39 infinite"]),
        ([np.nan] * 39, np.nan, 0, ["No observed value", "39 failed"]),
        ([0.0] * 39, np.inf, 39, ["Observed: ∞"]),
        (np.linspace(-2, 2, 39), -50.0, 39, ["← Observed: -50"]),
    ],
)
def test_bootstrap_accounts_for_every_replicate(ax, drawn, observed, bars, words):
    run = results.melanoma()._run
    rows = run.tables["replicates"].query("null_model == 'weibull'")
    rows = rows.assign(**{"j.paper": drawn, "j_observed.paper": observed})
    result = type(results.melanoma())(evolve(run, tables={"replicates": rows}))
    plots.bootstrap(result, model="weibull", ax=ax).figure.draw_without_rendering()
    assert ax.patches[0].get_data().values.sum() == bars
    assert all(each in " ".join(texts(ax)) for each in words)


@pytest.mark.parametrize("plot", [*CURVES, plots.bootstrap])
def test_users_text_stays_text(ax, plot):
    plot(results.hostile(), group=SCRIPT, ax=ax).figure.savefig(io.BytesIO(), format="png")
    assert results.BY in ax.get_title("left").replace("\n", " ")
    if plot in CURVES:
        *_, maths, markup, glyphs, long = legend(ax)
        assert [maths, markup] == LABELS[:2]
        assert glyphs.startswith(("生存", "<U+751F><U+5B58>")) and glyphs.endswith("<U+0007>")
        assert len(long) == 40 and "…" in long


def test_labels_that_differ_only_in_the_middle_stay_distinct():
    assert len(set(distinct([f"{'a' * 50}{middle}{'z' * 50}" for middle in "123"]))) == 3


@pytest.mark.parametrize("plot", CURVES)
def test_a_group_that_was_not_analysed_is_drawn_without_fits(ax, plot):
    plot(results.hostile(), group=HANDLER, ax=ax).figure.draw_without_rendering()
    assert not {each.get_label() for each in ax.lines} & set(LABELS)


def test_a_new_figure_leaves_the_settings_alone():
    import matplotlib.pyplot as plt

    with matplotlib.rc_context():
        plt.switch_backend("agg")
        before = dict(matplotlib.rcParams)
        ax = plots.survival(results.melanoma())
        assert plt.gcf() is ax.figure
        plt.close(ax.figure)
        assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("plot", "make", "choices", "message"),
    [
        (plots.survival, results.hostile, {}, "has 2 groups"),
        (plots.survival, results.hostile, {"group": "x"}, "no group 'x'"),
        (plots.survival, results.melanoma, {"group": "x"}, "has no groups"),
        (plots.hazard, results.melanoma, {"models": "weibul"}, "Did you mean 'weibull'"),
        (plots.hazard, results.hostile, {"group": SCRIPT, "models": "broken"}, "no fitted model 'broken'"),
        (plots.survival, results.study, {}, "curekit.fit or curekit.compare"),
        (plots.bootstrap, results.dozen, {}, "result of curekit.compare"),
        (plots.bootstrap, results.hostile, {"group": HANDLER}, "was not analysed"),
        (plots.bootstrap, results.melanoma, {"statistic": "sandwich"}, "paper, adjusted"),
        (plots.rejections, results.melanoma, {}, "result of curekit.study"),
        (plots.rejections, results.study, {"n": 41}, "40, 80, 50"),
        (plots.rejections, results.study, {"tests": "weibull", "kind": "power"}, "leave some rates"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(ax, plot, make, choices, message):
    with pytest.raises(curekit.InputError, match=message):
        plot(make(), ax=ax, **choices)


def test_curves_of_a_study_have_its_rates_wilson_intervals_and_level(ax):
    plots.rejections(results.study(), truth="W", kind="power", ax=ax)
    rows = results.study().rejections.query("truth == 'W' and test == 'exponential' and calibration == 'FB'")
    np.testing.assert_allclose(line(ax, "exponential").get_xydata(), rows[["n", "rate"]])
    for bar, rate in zip(ax.collections[0].get_segments(), rows["rate"], strict=True):
        expected = stats.binomtest(round(4 * rate), 4).proportion_ci(method="wilson")
        np.testing.assert_allclose(bar[:, 1], expected, atol=1e-12)
    assert ax.lines[-1].get_ydata()[0] == 0.1
    assert (ax.get_ylabel(), legend(ax)) == ("Power", ["exponential", "Nominal 10%"])


def test_settings_that_differ_in_more_than_n_are_listed(ax):
    plots.rejections(results.study(), kind="size", calibration="PB", ax=ax).figure.draw_without_rendering()
    rows = results.study().rejections.query("test == 'weibull' and calibration == 'PB'")
    np.testing.assert_allclose(line(ax, "weibull").get_xdata(), rows["rate"])
    assert texts(ax) == ["W, n = 40", "W, n = 80", f"{SCRIPT}$^$, n = 50"]
    assert "asymptotic" in ax.get_title("left")


def test_thinning_keeps_the_ends_and_every_peak():
    x = np.linspace(0, 1, 100_000)
    y = np.sin(9 * x)
    y[[12_345, 77_777]] = 5, -5
    kept = visible(x, y)
    assert kept.size < 2000
    assert {0, 12_345, 77_777, 99_999} <= set(kept)
