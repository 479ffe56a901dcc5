"""Sample B of test_inputs.py, dressed as real exports are. Each must give the values that two other packages give."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import curekit
from tests.cli.running import command
from tests.predict.cases import pick, trial
from tests.test_inputs import EVENT, TIME, assert_is_b, first_model


def rows(event, censored):
    """A line for each subject, from a pattern for each status."""
    return "".join(
        (event if e else censored).format(i=i, t=t) + "\n" for i, (t, e) in enumerate(zip(TIME, EVENT, strict=True), 1)
    )


CBIOPORTAL = (
    "#Patient\tStatus\tMonths\n#STRING\tSTRING\tNUMBER\nPATIENT_ID\tOS_STATUS\tOS_MONTHS\n"
    + rows("P{i}\t1:DECEASED\t{t}", "P{i}\t0:LIVING\t{t}")
    + "P11\t[Not Available]\t30\n"
)
GDC = "case_id\tdeath\tevent\tseen\n" + 2 * rows("c{i}\t{t}\tDead\t'--", "c{i}\t'--\tAlive\t{t}")
SEER = (
    "Patient ID,time,event\n" + rows("{i},{t:04.0f},Dead", "{i},{t:04.0f},Alive") + "11,9999,Dead\n12,Unknown,Alive\n"
)
ADTTE = "USUBJID,PARAMCD,time,OS_CNSR\n" + rows("{i},OS,{t},0\n{i},PFS,0.5,0", "{i},OS,{t},1\n{i},PFS,9,0")
REDCAP = "record_id,redcap_event_name,time,event\n" + rows("{i},base,,\n{i},end,{t},1", "{i},base,{t},NASK\n{i},end,,0")
CASES = {
    "cBioPortal": (CBIOPORTAL, "--time OS_MONTHS --event OS_STATUS", "--event-value 1:DECEASED", "--event-value"),
    "GDC's times": (GDC, "--id case_id --time death", "--time death,seen", "--time death,OTHER"),
    "GDC's rows": (GDC, "--time death,seen", "--id case_id", "--id case_id"),
    "SEER": (SEER, "", "--missing 9999", "--missing time=9999"),
    "ADTTE": (ADTTE, "--event OS_CNSR --event-value 0", "--where PARAMCD!=PFS", "--where PARAMCD=OS"),
    "REDCap": (REDCAP, "", "--id record_id", "'NASK' in 3 rows"),
    "R": ('"time" "event"\n' + rows('"{i}" {t} 1', '"{i}" {t} 0'), "", "", ""),
    "censored at entry": ("into,time,event\n" + rows("0,{t},1", "0,{t},0") + "3,3,0\n", "--entry into", "", ""),
}


@pytest.mark.parametrize(("text", "options", "remedy", "told"), CASES.values(), ids=CASES)
def test_the_user_is_told_and_the_remedy_gives_the_right_fit(tmp_path, text, options, remedy, told):
    (tmp_path / "export.txt").write_text(text)
    words = ["fit", tmp_path / "export.txt", "--models", "weibull", "--json", *options.split()]
    assert told in command(*words).err
    assert_is_b(first_model(command(*words, *remedy.split())))


def test_the_status_values_are_printed_stored_and_reported(tmp_path):
    (tmp_path / "export.txt").write_text(CBIOPORTAL)
    options = {"time": "OS_MONTHS", "event": "OS_STATUS", "event_value": "1:DECEASED", "model": "weibull"}
    curekit.fit(tmp_path / "export.txt", out=tmp_path / "run", **options)
    stored = curekit.load(tmp_path / "run")
    assert stored.to_dict()["data"]["status"] == {
        "column": "OS_STATUS",
        "event": {"1:DECEASED": 7},
        "censored": {"0:LIVING": 3},
        "missing": {"[Not Available]": 1},
    }
    said = "event: '1:DECEASED' (7); censored: '0:LIVING' (3); missing: '[Not Available]' (1)"
    assert said in " ".join(repr(stored).split())
    assert said in (tmp_path / "run" / "report.html").read_text(encoding="utf-8").replace("&#39;", "'")


@pytest.mark.parametrize(
    ("label", "options", "formula"),
    [("Unknown", {}, "C(x)"), ("Unknown", {}, "I(x == 'Unknown')"), ("NA", {"not_missing": "NA"}, "C(x)")],
)
@pytest.mark.usefixtures("only_the_fit")
def test_text_among_numbers_is_a_level_where_the_formula_asks_for_levels(label, options, formula):
    table = trial().assign(x=["1", "2", "2", label] * 75)
    lettered = table.replace({"x": {"1": "A", "2": "B", label: "Unknown"}})
    fit, plain = (
        curekit.fit(table, model="weibull", cure=formula, **options),
        curekit.fit(lettered, model="weibull", cure=formula),
    )
    assert fit.loglik == pytest.approx(plain.loglik)
    assert pick(fit.predict(new={"x": label}, quantiles=[]), "cure") == pytest.approx(
        pick(plain.predict(new={"x": "Unknown"}, quantiles=[]), "cure")
    )


def test_new_subjects_in_every_kind_of_table(tmp_path):
    fit = curekit.fit(trial().assign(extent=["None", "Partial", "Total"] * 100), model="weibull", cure="extent + age")
    new = {"extent": ["None", "Partial", "Total"], "age": [25.0, 25.0, 50.0]}
    pd.DataFrame(new).to_csv(tmp_path / "new.csv", index=False)
    expected = fit.predict(2, new=pd.DataFrame(new))
    for table in (tmp_path / "new.csv", pl.DataFrame(new), pa.table(new)):
        pd.testing.assert_frame_equal(fit.predict(2, new=table).set_axis(expected.index), expected)
