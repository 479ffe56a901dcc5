"""The file of --external: whose counts they are, what is refused, and how they are drawn."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import binomtest

import curekit
from curekit import InputError, plots
from tests.internals.interface import ask
from tests.predict.cases import trial

COUNTS = pd.DataFrame({"start": [5, 10], "stop": [10, 20], "at_risk": [200, 80], "survivors": [150, 40]})


@pytest.fixture(scope="module")
def arms():
    return curekit.fit(trial(), by="arm", model="exponential")


def read(result, source, **options):
    return ask(result._run, {"external": source, **options}).external


def test_rows_belong_to_their_group_or_else_to_every_group(arms, tmp_path):
    file = tmp_path / "registry.csv"
    file.write_text("Arm;Start;Stop;At risk;Survivors\nPlacebo;10;20;8,5;4,25\nplacebo;5;10;20;15\ndrug;20;25;0;0\n")
    [(group, own)] = read(arms, file).items()
    assert (group, own.is_shared) == ("placebo", False)
    assert np.array_equal([own.start, own.stop, own.at_risk, own.survivors], [[5, 10], [10, 20], [20, 8.5], [15, 4.25]])
    assert {group: own.is_shared for group, own in read(arms, COUNTS).items()} == {"drug": True, "placebo": True}
    with pytest.raises(InputError, match=r"registry\.csv"):
        arms.report(file.rename(file.with_suffix(".csv.html")), force=True, external=file.with_suffix(".csv.html"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"survivors": [150, 81]}, "'survivors', row 2.*'81' is more than at_risk.*swapped"),
        ({"stop": [5, 20]}, "'stop', row 1.*'5' is not after start"),
        ({"at_risk": [-1, 80]}, "'at_risk', row 1.*'-1' is negative"),
        ({"start": [5, None]}, "'start', row 2.*Fill it in"),
        ({"survivors": [0.75, 0.5]}, "looks like a share.*Multiply it by at_risk"),
        ({"at_risk": 0, "survivors": 0}, "no row with anyone at risk"),
        ({"arm": ["placebo", "control"]}, "'control' is no group of the run.*'drug', 'placebo'"),
        ({"arm": ["placebo", None]}, "'arm', row 2.*Fill it in"),
        ({"treatment": "placebo"}, "'treatment' seems to name the groups. Call it 'arm'"),
        ({"start": [60, 120], "stop": [120, 240]}, "units may differ.*--unit"),
        ({"start": [5 / 365, 10 / 365], "stop": [10 / 365, 20 / 365]}, "units may differ"),
    ],
)
def test_bad_counts_are_refused_with_the_way_out(arms, change, message):
    with pytest.raises(InputError, match=f"In --external: .*{message}"):
        read(arms, COUNTS.assign(**change))


def test_the_way_out_of_a_doubtful_unit_works_and_a_missing_column_is_named(arms):
    long = COUNTS.assign(start=[60, 120], stop=[120, 240])
    assert read(arms, long, unit="months")["drug"].stop[-1] == 240
    with pytest.raises(InputError, match="Give start and stop in years"):
        read(arms, long, unit="years")
    with pytest.raises(InputError, match="no column 'at_risk'"):
        read(arms, COUNTS.rename(columns={"at_risk": "n"}))


def test_counts_for_one_level_of_a_covariate_are_not_taken_as_everyones():
    with pytest.raises(InputError, match="Fit it with --by arm"):
        read(curekit.fit(trial(), model="exponential", cure="arm"), COUNTS.assign(arm="placebo"))


def test_the_counts_are_drawn_as_hazards_and_continue_the_observed_curve(arms):
    def drawn(counts, **options):
        given = {"group": "drug", "models": "exponential", "mortality": "none", "ax": Figure().add_subplot()}
        ax = plots.extrapolation(arms, 20, external=counts, **given, **options)
        return ax, [line.get_xydata() for line in ax.lines if line.get_marker() == "o"]

    ax, [dots] = drawn(COUNTS, quantity="hazard")
    assert dots == pytest.approx(np.array([[7.5, -np.log(0.75) / 5], [15, np.log(2) / 10]]))
    limits = ax.containers[0].lines[2][1].get_segments()[1][:, 1]
    assert limits == pytest.approx(-np.log(binomtest(40, 80).proportion_ci())[::-1] / 10)

    at_five = arms.kaplan_meier.query("group == 'drug' and time <= 5")["survival"].iloc[-1]
    assert drawn(COUNTS)[1][0] == pytest.approx(np.array([[10, 0.75 * at_five], [20, 0.375 * at_five]]))
    assert not drawn(COUNTS.assign(start=[5, 12]))[1]
