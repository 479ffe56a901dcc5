"""The plots beyond the data and of several groups or levels draw what the tables hold."""

from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import curekit
from curekit import InputError, plots
from tests.cli.running import command
from tests.internals.outputs import stored_panels
from tests.predict.cases import pick, trial
from tests.report.results import SCRIPT, Page

WHO = {
    "life_table": {"age": range(110), "hazard": np.geomspace(1e-3, 0.5, 110)},
    "age": 60,
    "unit": "years",
    "mortality": "add",
}


@cache
def arms():
    return curekit.fit(trial().replace({"arm": {"drug": "_$x^{$"}}), by="arm", models="weibull,exponential")


@cache
def regression():
    return curekit.fit(trial().replace({"arm": {"drug": SCRIPT}}), model="weibull", cure="arm", latency="age")


def drawn(plot, *arguments, **options):
    ax = plot(*arguments, ax=Figure().add_subplot(), **options)
    return {line.get_label(): line.get_data() for line in ax.lines}, [t.get_text() for t in ax.get_legend().get_texts()]


@pytest.mark.parametrize("quantity", ["survival", "hazard"])
def test_the_forecast_and_every_candidate_are_drawn_to_the_horizon(quantity):
    lines, legend = drawn(plots.extrapolation, arms(), 40, group="placebo", quantity=quantity, average=True, **WHO)
    table = arms().predict(lines["weibull"][0], quantiles=[], average=True, **WHO).query("group == 'placebo'")
    assert legend[:3] == ["forecast", "weibull", "exponential"]
    for model, rows in table.groupby("model"):
        assert_allclose(lines[model][1], pick(rows, quantity))
    time, general = lines["Population: aged 60"]
    rates = WHO["life_table"]["hazard"]
    assert (time[-1], general[-1]) == pytest.approx(
        (40, rates[100] if quantity == "hazard" else np.exp(-rates[60:100].sum()))
    )
    assert ("Kaplan–Meier" in legend) == (quantity == "survival")


def test_both_arms_and_their_ratio():
    lines, legend = drawn(plots.groups, arms(), 10, model="weibull")
    assert legend[:2] == ["arm = _$x^{$", "arm = placebo"]
    expected = pick(arms().predict(10, models="weibull"), "survival")
    assert [lines[label][1][-1] for label in legend[:2]] == pytest.approx(expected)
    time, ratio = drawn(plots.hazard_ratio, arms(), "_$x^{$", 4, model="weibull")[0]["arm = placebo over _$x^{$"]
    assert_allclose(ratio[1:], pick(arms().contrasts("_$x^{$", time[1:], models="weibull"), "hazard_ratio"))
    [stored] = stored_panels(arms()._run, "weibull")[2].traces
    assert_allclose(np.interp([0.5, 1, 2], stored.time, stored.value), np.interp([0.5, 1, 2], time, ratio), rtol=0.01)


def test_with_a_horizon_the_arms_are_drawn_as_they_are_forecast():
    lines, legend = drawn(plots.groups, arms(), 10)
    expected = pick(arms().predict(10, quantiles=[], models="forecast"), "survival")
    assert [lines[label][1][-1] for label in legend[:2]] == pytest.approx(expected)


def test_a_level_is_the_average_of_its_own_subjects():
    own = trial().query("arm == 'placebo'")
    lines, _ = drawn(plots.levels, regression(), "arm", 1.5, model="weibull")
    each = pick(regression().predict(1.5, quantiles=[], new=own, models="weibull"), "survival")
    assert lines["arm = placebo"][1][-1] == pytest.approx(each.mean())
    steps = curekit.fit(own, model="exponential").kaplan_meier["survival"]
    assert any(len(y) == len(steps) and np.allclose(y, steps) for _, y in lines.values())


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda: plots.groups(regression()), "plots.levels"),
        (lambda: plots.levels(regression(), "age"), "more than 12 values"),
        (lambda: plots.extrapolation(regression(), -1), "positive time"),
        (lambda: plots.extrapolation(regression(), lifetable=1), "Did you mean 'life_table'"),
        (lambda: plots.net_survival(regression()), "plots.survival"),
    ],
)
def test_a_plot_that_cannot_be_drawn_names_the_way_out(plot, message):
    with pytest.raises(InputError, match=message):
        plot()


@pytest.mark.slow
def test_a_report_has_the_groups_together_and_a_projection_if_asked(tmp_path):
    assert "Each group's survival under weibull" in Page(arms().report(tmp_path).read_text(encoding="utf-8")).text
    folder = regression().save(tmp_path / "run")
    assert "cured never die" in command("report", folder, "--horizon", 40, "--versus", "placebo").err
    gain = pick(regression().contrasts("placebo", 40, mortality="none"), "restricted_mean")[0]
    withheld = Page((folder / "report.html").read_text(encoding="utf-8")).text
    assert "a mean beyond twice the follow-up needs --mortality" in withheld and f"{gain:.3g} (" not in withheld
    command("report", folder, "--horizon", 40, "--versus", "placebo", "--mortality", "none")
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    for words in (
        "Projection to 40",
        "cured never die",
        f"{gain:.3g} (",
        "each level of arm",
        "The hazard ratio",
        SCRIPT,
    ):
        assert words in page.text
    assert "script" not in {tag for tag, _ in page.elements}
