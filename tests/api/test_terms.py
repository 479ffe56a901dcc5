"""The labels, p-values and tests of a regression's terms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import curekit
from tests.cli.running import command
from tests.internals.engine import build_design


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"rx": rng.choice(["A", "B", "C"], 200), "tumour size": rng.normal(size=200)})
    cured = rng.random(200) < 1 / (1 + np.exp(0.5 - (frame["rx"] == "C")))
    time = np.where(cured, np.inf, rng.exponential(np.exp(-0.4 * frame["tumour size"])))
    end = rng.uniform(6, 12, 200)
    return frame.assign(time=np.minimum(time, end), event=time < end)


@pytest.fixture(scope="module")
def result(data):
    return curekit.fit(data, model="exponential", cure="rx", latency="rx * {`tumour size` / 2}")


def test_each_test_is_that_of_two_explicit_fits(data, result):
    size = "{`tumour size` / 2}"
    smaller = {
        ("rx", "latency"): ("rx", size, 4),
        ("rx", "cure"): ("1", f"rx * {size}", 2),
        ("rx", "all"): ("1", size, 6),
        ("tumour size / 2", "latency"): ("rx", "rx", 3),
        ("rx × tumour size / 2", "latency"): ("rx", f"rx + {size}", 2),
    }
    models = [
        {"model": "exponential", "label": str(key), "cure": cure, "latency": latency}
        for key, (cure, latency, _) in smaller.items()
    ]
    statistics = 2 * (result.loglik - curekit.fit(data, models=models).models["loglik"].to_numpy())
    found = result.terms.set_index(["term", "part"]).loc[list(smaller)]
    assert list(found["df"]) == [df for _, _, df in smaller.values()]
    np.testing.assert_allclose(found["statistic"], statistics, atol=1e-6)
    np.testing.assert_allclose(found["p_value"], stats.chi2.sf(statistics, found["df"].astype(int)), rtol=1e-5)
    assert len(result.terms) == 7


def test_only_coefficients_have_p_values(result):
    table = result.parameters
    wald = 2 * stats.norm.sf(abs(table["estimate"] / table["se"]))
    np.testing.assert_allclose(table["p_value"], np.where(table["label"].isna(), np.nan, wald))


@pytest.mark.slow
def test_every_output_has_the_table_in_words(result, tmp_path):
    folder = result.save(tmp_path / "run")
    overall = result.terms.query("term == 'rx' and part == 'all'")["p_value"].item()
    page = (folder / "report.html").read_text(encoding="utf-8")
    for text in (result.to_text(full=True), result.to_latex(), page, command("show", folder).out):
        assert "rx: B against A" in text and "cure: odds ratio" in text and "[T." not in text
        assert "Overall p" in text and f"{overall:.3f}" in text
    pd.testing.assert_frame_equal(curekit.load(folder).terms, result.terms)


@pytest.mark.parametrize(
    ("formula", "labels"),
    [
        ("C(rx, contr.treatment('B'))", ["rx: A against B", "rx: C against B"]),
        ("C(rx, contr.SAS)", ["rx: A against C", "rx: B against C"]),
        ("C(rx, levels=['C', 'A', 'B'])", ["rx: A against C", "rx: B against C"]),
        ("C(rx, contr.sum)", ["rx: A against the mean", "rx: B against the mean"]),
        ("rx:`tumour size`", [f"(rx: {level}) × tumour size" for level in "ABC"]),
        ("scale(`tumour size`) + I(`tumour size` ** 2)", ["tumour size (per SD)", "tumour size ** 2"]),
        ("poly(`tumour size`, 2)", [f"tumour size (polynomial): term {k}" for k in (1, 2)]),
    ],
)
def test_labels(data, formula, labels):
    assert list(build_design(formula, data).labels) == labels


@pytest.mark.slow
def test_a_level_without_events_is_still_tested(data):
    separated = data.assign(event=data["event"] & (data["rx"] != "C"))
    result = curekit.fit(separated, model="exponential", cure="rx")
    assert result.parameters.set_index("label")["p_value"].isna()["rx: C against A"]
    assert (result.terms["p_value"] < 1e-6).all()
    assert "boundary in 'rx: C against A, on cure'" in result.warnings[0]


def test_sampling_weights_get_walds_test_and_a_fixed_term_none(data):
    weights = np.random.default_rng(2).uniform(0.5, 2, len(data))
    options = {"cure": "rx", "latency": "`tumour size`", "fixed": {"cure:rx[T.B]": 0}}
    result = curekit.fit(data, model="exponential", weights=weights, **options)
    tests = result.terms.query("part == 'all'").set_index("term")["p_value"]
    assert tests["tumour size"] == pytest.approx(result.parameters.set_index("label")["p_value"]["tumour size"])
    assert np.isnan(tests["rx"])
