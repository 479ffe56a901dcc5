"""One model for all groups, against a fit to each."""

import pytest
from scipy import stats

import curekit
from tests.predict.cases import trial

FRAME = trial(200)


def test_the_table_has_the_aics_and_the_test_of_the_fits_made_by_hand(tmp_path):
    result = curekit.fit(FRAME, by="arm", cure="age", models="weibull,exponential", joint=True, out=tmp_path)
    joint = curekit.fit(FRAME, cure="age + arm", latency="arm", model="weibull")
    separate = result.models.query("model == 'weibull'")
    row, gain = curekit.load(tmp_path).joint.iloc[0], 2 * (separate["loglik"].sum() - joint.loglik)
    assert [row["aic_joint"], row["aic_separate"]] == pytest.approx([joint.aic, separate["aic"].sum()])
    assert [row["statistic"], row["df"], row["p_value"]] == pytest.approx([gain, 2, stats.chi2.sf(gain, 2)], rel=1e-4)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Joint or separate fits" in result.to_text() and "Joint or separate fits" in page
    assert "parallel if the hazards are proportional" in page and "--joint" in page


def test_the_groups_take_the_joint_models_cuts_and_a_model_with_nothing_to_share_has_no_test():
    cuts, plain = curekit.fit(FRAME, by="arm", models="piecewise,exponential", joint=True).joint.itertuples()
    every = curekit.fit(FRAME, model="piecewise", on="all=arm")
    assert cuts.aic_separate == pytest.approx(every.aic) and cuts.df == 2
    assert plain.aic_joint == pytest.approx(plain.aic_separate) and "no test" in plain.note


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Name the groups with --by"),
        ({"by": "arm", "where": "arm=drug"}, "two or more groups"),
        ({"by": "arm", "weights": "age"}, "sampling weights"),
    ],
)
def test_what_cannot_be_joined_is_refused(options, message):
    with pytest.raises(curekit.InputError, match=message):
        curekit.fit(FRAME, model="exponential", joint=True, **options)
