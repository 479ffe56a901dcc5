"""The workbook's formulas where a spreadsheet's arithmetic is short of digits."""

import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import special, stats

import curekit
from curekit_families.weibull import Weibull
from tests import sharing
from tests.internals.outputs import guarded, spreadsheet
from tests.predict.cases import TEN, trial
from tests.report.test_workbook import assert_rebuilds, book, evaluate, of

pytestmark = pytest.mark.filterwarnings("ignore:.*draws")
# Each formula's distribution function at t = 1e-30, from its series or from SciPy.
TAILS = {
    "EXP(-2*t)": 2e-30,
    "1/(1 + 3*t)": 3e-30,
    "(1 + t/2)^(-5)": 2.5e-30,
    "(1 + t/3)*EXP(-t)": 2e-30 / 3,
    "1 - (1 - EXP(-t))^2": 1e-60,
    "EXP(1 - EXP(4*t))": 4e-30,
    "NORM.S.DIST(-LN(t)/5, TRUE)": special.ndtr(np.log(1e-30) / 5),
    "GAMMA.DIST(-LN(t), 4.5, 1, TRUE)": stats.gamma.sf(-np.log(1e-30), 4.5),
}


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        *[("-2^2", 4), ("2^3^2", 64), ("2^-1", 0.5), ("8/2/2 - (1 - 3)*-1", 0), ("1 - (1 - 2E-15)", 0)],
        *[("IF(1 < 2, 5, LN(0))", 5), ("1/EXP(800)", np.nan), ("1E-200^2", np.nan), ("EXP(-800)", 0)],
    ],
)
def test_a_formula_is_computed_and_written_as_a_spreadsheet_reads_it(formula, expected):
    term = spreadsheet.parse(formula)
    np.testing.assert_equal(spreadsheet.evaluate(term, {}), expected)
    assert spreadsheet.parse(str(term)) == term


@pytest.mark.parametrize("formula", ["", "1 +", "(1", "1 2", "EXP(1,", "BESSELJ(1, 2)", "x", '"a"'])
def test_what_is_not_known_is_not_computed(formula):
    with pytest.raises(spreadsheet.UnknownFormula):
        spreadsheet.evaluate(spreadsheet.parse(formula), {})


@pytest.mark.parametrize("survival", TAILS)
def test_a_guarded_difference_from_one_keeps_its_digits(survival):
    formula = str(guarded(spreadsheet.parse(f"1 - ({survival})")))
    assert evaluate(formula, {"t": 1e-30}) == pytest.approx(TAILS[survival], rel=1e-6, abs=0)
    assert evaluate(formula, {"t": 0.1}) == pytest.approx(1 - evaluate(survival, {"t": 0.1}), rel=1e-6)


class Lomax(curekit.Distribution):
    name, formula = "lomax", "(1 + (t/scale)^k)^(-2)"
    parameters = (curekit.Parameter("k", curekit.POSITIVE), curekit.Parameter("scale", curekit.POSITIVE))

    def log_survival(self, t, k, scale):
        return -2 * np.log1p((t / scale) ** k)

    def log_density(self, t, k, scale):
        return np.log(2 * k / t) + k * np.log(t / scale) - 3 * np.log1p((t / scale) ** k)

    def sample(self, rng, size, k, scale):
        return scale * (rng.random(size) ** -0.5 - 1) ** (1 / k)

    def initial(self, event_times):
        return {"k": 1.0, "scale": np.median(event_times)}


@pytest.fixture(scope="module")
@sharing.only_the_fit()
def without_plateau(tmp_path_factory):
    data = pd.DataFrame({"time": 400 * stats.weibull_min.ppf((np.arange(40) + 0.5) / 40, 2.5), "event": True})
    models = [f"{family}:nonmixture" for family in ("lognormal", "weibull", "loglogistic", "gamma")]
    result = curekit.fit(data, models=[*models, "lognormal:negbin", {"model": Lomax(), "structure": "nonmixture"}])
    return book(result, tmp_path_factory.mktemp("book"), times=[100, 300, 600])


def test_a_model_without_a_plateau_is_rebuilt(without_plateau):
    assert_rebuilds(without_plateau, atol=1e-6)
    assert without_plateau["parameters"].query("parameter == 'log_cure'")["estimate"].min() < -1e16


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_libreoffice_gives_the_same_curves(without_plateau, tmp_path):
    curves, cells = without_plateau["curves"].query("quantity == 'survival'"), openpyxl.Workbook()
    for row in curves.itertuples():
        formula = of(without_plateau["notes"], row.model).set_index("item")["text"]["S(t)"]
        values = of(without_plateau["parameters"], row.model).set_index("parameter")["estimate"].to_dict()
        for name, value in (values | {"t": row.time}).items():
            formula = re.sub(rf"\b{name}\b", f"({value:.15G})", formula)
        cells.active.append(["=" + re.sub(r"[A-Z.]+DIST", r"_xlfn.\g<0>", formula)])  # as Excel stores its newer ones
    cells.save(tmp_path / "cells.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    subprocess.run(["soffice", profile, "--headless", "--convert-to", "csv", "cells.xlsx"], cwd=tmp_path, check=True)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "cells.csv"), curves["estimate"], atol=1e-6)


def test_a_formula_that_a_spreadsheet_would_get_wrong_is_withheld(tmp_path):
    class Mistaken(Weibull):
        name, formula = "mistaken", "EXP(-t^k*lam)"  # a spreadsheet raises -t to the power

    years = trial().assign(age=lambda rows: rows["age"] + 1900)
    for result in (curekit.fit(TEN, model=Mistaken()), curekit.fit(years, model="weibull", cure="age")):
        with pytest.warns(UserWarning, match="No formula is given"):
            assert "S(t)" not in book(result, tmp_path)["notes"]["item"].tolist()
