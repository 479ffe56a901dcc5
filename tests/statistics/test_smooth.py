"""`smooth` and `omnibus` against their definitions, by quadrature and plain loops."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import curekit
from curekit_statistics.smooth import Smooth
from tests.samples import regression_frame

FRAME = regression_frame(60)


def tilt_score(order, survival, cure, opening, closing):
    """The derivative at 0 of the log-probability of an event in (opening, closing], under the tilted density."""

    def level(t):
        return (1 - survival(t)) / (1 - cure) if t < np.inf else 1.0

    if opening == closing:
        return special.eval_sh_legendre(order, level(opening))
    mass = survival(opening) - (survival(closing) if closing < np.inf else 0.0)
    area = integrate.quad(lambda u: special.eval_sh_legendre(order, u), level(opening), level(closing))[0]
    return (1 - cure) * area / mass


def subject(structure, p, row):
    """A subject's survival function and cure fraction under a Weibull fit."""
    cure = special.expit(special.logit(p.get("cure", 0.0)) + p.get("cure:arm", 0) * row.arm)
    lam = p["lam"] * np.exp(p.get("lam:age", 0) * row.age)

    def survival(t):
        own = np.exp(-lam * t ** p["k"])
        return cure ** (1 - own) if structure == "nonmixture" else cure + (1 - cure) * own

    return survival, cure


@pytest.mark.parametrize("structure", ["mixture", "nonmixture", "nocure"])
@pytest.mark.parametrize(
    "options", [{}, {"entry": "entry"}, {"resolution": 0.25}, {"latency": "age", "entry": "entry", "resolution": 0.25}]
)
@pytest.mark.usefixtures("only_the_fit")
def test_the_components_are_the_scores_of_the_tilt(structure, options):
    step = options.get("resolution", 0)
    frame = FRAME.assign(time=FRAME["time"] // step * step) if step else FRAME
    model = {"model": f"weibull:{structure}", "cure": "arm" if "latency" in options and structure != "nocure" else None}
    result = curekit.compare(frame, models=[model], statistic="smooth", replicates=19, seed=1, **options)
    for order in range(3, 7):
        expected = 0.0
        for row in frame.itertuples():
            entry = row.entry if "entry" in options else 0.0
            opening, closing = max(row.time, entry), row.time + step
            bounds = (opening, closing) if row.event else ((opening + closing) / 2, np.inf)
            curve = subject(structure, result.estimates, row)
            expected += tilt_score(order, *curve, *bounds) - tilt_score(order, *curve, entry, np.inf)
        found = result._run.tables["observed"][f"statistic.smooth.component.{order}"][0]
        assert found == pytest.approx(expected, abs=1e-6)


@pytest.fixture(scope="module")
def result():
    return curekit.compare(regression_frame(150), statistic="omnibus,smooth,adjusted", replicates=59, seed=1)


def rows_of(result, prefix):
    """The observed sample and then the replicates under the Weibull."""
    tables = [table.query("null_model == 'weibull'") for table in (result._run.tables["observed"], result.replicates)]
    return pd.concat(tables).filter(like=prefix).dropna(axis=1).to_numpy()


def statistic_of(result, name):
    rows = result.replicates.query("null_model == 'weibull'")
    return np.append(rows[f"j_observed.{name}"].iloc[0], rows[f"j.{name}"])


def test_smooth_is_the_mahalanobis_distance_of_the_studentised_residuals(result):
    scores = rows_of(result, "statistic.smooth.component.")
    design = np.column_stack([np.ones(60), rows_of(result, "statistic.smooth.estimate.")])
    hat = design @ np.linalg.pinv(design)
    left = (scores - hat @ scores) / np.sqrt(1 - hat.diagonal())[:, None]
    left -= left.mean(axis=0)
    assert scores.shape == (60, 4)
    assert_allclose(statistic_of(result, "smooth"), [row @ np.linalg.solve(np.cov(left.T), row) for row in left])


def test_many_estimates_and_few_replicates_keep_the_level():
    """The sample's estimates are at the centre of the replicates'. Plain residuals reject too often then."""
    rng, smooth, runs = np.random.default_rng(0), Smooth(), 1500
    p_values = np.empty(runs)
    for run in range(runs):
        observed = {f"estimate.{j}": 0.0 for j in range(10)} | {f"component.{j}": rng.normal() for j in range(4)}
        p_values[run] = smooth.test(observed, {key: rng.normal(size=49) for key in observed}, 100).p_bootstrap
    assert np.mean(p_values <= 0.2) == pytest.approx(0.2, abs=3 * np.sqrt(0.2 * 0.8 / runs))


def test_omnibus_ranks_the_product_of_two_rank_p_values(result):
    ranks = [stats.rankdata(-statistic_of(result, name), method="max") for name in ("smooth", "adjusted")]
    assert_allclose(statistic_of(result, "omnibus"), -np.log(ranks[0] / 60 * ranks[1] / 60), atol=1e-12)
    product = ranks[0] * ranks[1]
    assert result.tests["p_bootstrap"][0] == np.mean(product <= product[0])


def test_with_one_candidate_omnibus_is_smooth():
    tests = curekit.compare(FRAME, models="weibull", statistic="omnibus,smooth", replicates=39, seed=1).tests
    assert tests["j"].nunique() == tests["p_bootstrap"].nunique() == 1


@pytest.mark.parametrize("replicates", [1, 3, 9])
def test_there_is_a_verdict_however_few_the_replicates(replicates):
    result = curekit.compare(FRAME, replicates=replicates, alpha=0.5, seed=1)
    assert result.rejected is (result.p_value <= 0.5)


def test_a_third_party_sees_times_and_curves_in_one_unit():
    class Martingale(curekit.Statistic):
        """Events minus the cumulative hazard, which is 0 at an exponential's maximum."""

        name, description, needs_competitor = "martingale", "It counts <events>.", False

        def reduce(self, block):
            lower, upper = block.bounds
            at_risk = block.log_survival(block.null, block.entry) - block.log_survival(block.null, lower)
            return {"sum": ((upper < np.inf) - at_risk).sum(axis=1)}

        def test(self, observed, replicates, n):
            return curekit.Outcome(statistic=observed["sum"], p_bootstrap=1.0, replicates=replicates["sum"])

    frame = FRAME.assign(time=FRAME["time"] * 365, entry=FRAME["entry"] * 365)
    result = curekit.compare(frame, entry="entry", models="exponential:nocure", statistic=Martingale(), replicates=19)
    assert_allclose(result.replicates[["j", "j_observed"]], 0, atol=0.01)
    assert result.to_dict()["versions"]["plugins"][-1]["description"] == "It counts <events>."
