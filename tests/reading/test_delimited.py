import bz2
import csv
import gzip
import lzma
import os
import re
import zipfile

import pytest

import curekit
from tests.reading.support import EXPECTED, TABLE, contents, only, read, refusal, write

CLEAN = TABLE.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)
SAVED = {
    "semicolons and decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=","),
    "tabs": TABLE.to_csv(index=False, sep="\t"),
    "bars": TABLE.to_csv(index=False, sep="|"),
    "spaces": TABLE.to_csv(index=False, sep=" "),
    "an index": TABLE.to_csv(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252")},
    "mixed encodings": CLEAN.encode().replace("ã".encode(), b"\xe3", 1),
    "CRLF": CLEAN.replace("\n", "\r\n") + "\x1a",
    "CR": CLEAN.replace("\n", "\r"),
    "a title": 'Trial 7; time to event, "final\n\nA,,,\nB\nC\n' + CLEAN,
    "a title that lists columns": "Kept: id, time, event, arm\n" + CLEAN.replace("\n", ",x\n"),
    "a separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "an untidy header": " TIME , Event,ARM\u00a0,dose\n" + BODY,
    "trailing separators": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "a repeated column that is not used": CLEAN.replace("\n", ",dose\n"),
    **{
        f"row names and {separator!r}": TABLE.set_axis(list("352641")).to_csv(
            sep=separator, index_label=False, quoting=csv.QUOTE_NONNUMERIC
        )
        for separator in " ,;\t|"
    },
    "row names without quotes": TABLE.set_axis(range(1, 7)).to_csv(index_label=False),
    "R's escaped quotes": HEADER + ",note\n" + BODY.replace("\n", ',"a \\"big\\" one"\n'),
    "comments that repeat the header": "#Id,Time,Event,Arm,Dose\n#TEXT,NUMBER,NUMBER,TEXT,NUMBER\n" + TABLE.to_csv(),
    "a long preamble": "# a comment\n" * 300 + CLEAN,
    "a commented header": "# " + TABLE.to_csv(index=False, sep=" "),
    "TCGA's headings": HEADER + "\nt,e,a,d\nCDE_ID:1,CDE_ID:,CDE_ID:3,CDE_ID:4\n" + BODY,
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("way", SAVED)
def test_the_same_table_however_it_is_saved(tmp_path, way):
    dataset = read(write(tmp_path, SAVED[way]), by="arm")
    assert (contents(dataset), dataset.rows_read) == (EXPECTED, 6)


def test_a_zip_archive_with_one_file(tmp_path):
    path = tmp_path / "data.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("../inner.csv", CLEAN)
    assert contents(read(path, by="arm")) == EXPECTED
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("other.csv", CLEAN)
    assert "Unpack it" in refusal(path)


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="pipes have no path here")  # noqa: PTH112
def test_a_pipe():
    source, sink = os.pipe()
    os.write(sink, CLEAN.encode())
    os.close(sink)
    assert contents(read(f"/dev/fd/{source}", by="arm")) == EXPECTED
    os.close(source)


def test_another_code_page(tmp_path):
    path = write(tmp_path, "time,event,arm\n1,1,Нет\n".encode("cp1251"))
    assert "--encoding" in read(path, by="arm").warnings[0]
    assert not read(path).warnings
    assert only(path, by="arm", encoding="cp1251").label == "Нет"
    assert "not text in utf-8" in refusal(path, encoding="utf-8")


@pytest.mark.parametrize("footer", ["Source: the trial", "Source: the trial,,,", "Total,1313.35,1,,"])
def test_notes_and_totals_at_the_end_are_counted(tmp_path, footer):
    dataset = read(write(tmp_path, TABLE.to_csv() + footer))
    assert len(dataset.groups[0].time) == 6
    assert dataset.left_out == {"notes or totals under the table": 1}
    assert "line 8" in dataset.warnings[0]


@pytest.mark.parametrize("kinds", [["total", "partial", "total"], ["partial", "total", "total"], ["total", "total"]])
def test_total_can_be_a_group(tmp_path, kinds):
    path = write(tmp_path, "surgery,time,event\n" + "".join(f"{kind},1,1\n" for kind in kinds))
    assert len(only(path).time) == len(kinds)


@pytest.mark.parametrize(
    ("last", "is_subject"),
    [("Total,9,1", True), ("Average,2,0", True), ("Total,21,1", False), ("Total,6,3", False), ("Mean,3.5,1", False)],
)
def test_a_last_row_that_may_only_look_like_a_total(tmp_path, last, is_subject):
    path = write(tmp_path, "surgery,time,event\n" + "".join(f"None,{t},{t % 2}\n" for t in range(1, 7)) + last)
    dataset = read(path, ["surgery"])
    assert (len(dataset.groups[0].time), bool(dataset.warnings)) == (6 + is_subject, not is_subject)


@pytest.mark.parametrize("comment", ["# checked", "#checked, twice", "# a, b, c", "#7,9,1", "# 7,9,1", "#,,", "#"])
def test_comments_among_the_rows_are_counted(tmp_path, comment):
    dataset = read(write(tmp_path, f"id,time,event\n{comment}\n1,1,1\n2,2,0\n{comment}\n3,3,1\n"))
    assert (dataset.groups[0].time.tolist(), dataset.left_out) == ([1, 2, 3], {"marked as comments": 2})


@pytest.mark.parametrize("firsts", [["#1", "#2", "#3"], ["# 1", "# 2", "# 3"], [1, "#N/A", 3], ["a", "#b", "c"]])
def test_data_may_begin_as_a_comment_does(tmp_path, firsts):
    dataset = read(write(tmp_path, "tag,time,event\n" + "".join(f"{first},1,1\n" for first in firsts)))
    assert (len(dataset.groups[0].time), dataset.warnings) == (3, ())


def test_row_names_that_are_words(tmp_path):
    assert only(write(tmp_path, "time\tevent\nann\t3\t1\nbob\t4\t0\n")).time.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time,event\n1,1\n2,5,1\n", "Line 3 has 3 fields, but the header has 2"),
        ("id,time,event\n1,1,1\n2,1\n3,1,1\n", "Line 3 has 2 fields"),
        ("time,event,time\n1,1,2\n", "'time' appears more than once"),
        ("Time,event,TIME\n1,1,2\n", "'time' appears more than once"),
        ('time,event,note\n1,1,"open\n2,0,x\n', "line 2 takes in lines"),
        ('time,event,note\n1,1,"\n2,0,"\n3,1,x\n', "line 2 takes in lines"),
        ("id,time,event\n" + "a,1,1\n" * 4 + "#b,1,1\n", "Line 6 begins with '#', but fits"),
        ("Title\n\ntime,event\n1,1\n\nx,0\n2,0\n", "row 2 (line 6): 'x' is not a number"),
        ("My title\ndays;status\n1;1\n", "The choices are: days, status"),
        ("time,event\n", "no rows"),
        ("", "is empty"),
        ("\n\n", "no column"),
        (b"\x00\x01\x02\x00\x00\x00", "not text"),
        (b"\xd0\xcf\x11\xe0", "password"),
        (b"%PDF", "Save it as CSV"),
        ("time,event\n2,5,1\n3,25,0\n", "Line 2 has 3 fields"),
        ("id,time,event\n1,2,5,1\n2,3,5,0\n", "Line 2 has 4 fields"),
        ("id time event arm\n1 2.5 1 arm A\n2 1 0 arm B\n", "Line 2 has 5 fields"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_files_that_cannot_be_read(tmp_path, content, cause):
    assert cause in refusal(write(tmp_path, content))


def test_no_title_or_footer_is_repeated(tmp_path):
    footer = "Withdrew consent: Ann Lee, 17, 23, 40, 41"
    result = curekit.fit(write(tmp_path, f"For Dr Lee\n{CLEAN}{footer}\n"), model="exponential")
    page = result.report(tmp_path / "report.html").read_text("utf-8")
    assert "from line 9 on" in page and not re.search(r"(Ann|Dr) Lee", page + str(result.to_dict()))


def test_paths_and_options_that_do_not_fit(tmp_path):
    assert "does not exist" in refusal(tmp_path / "absent.csv")
    assert "is a folder" in refusal(tmp_path)
    assert "--sheet is for Excel" in refusal(write(tmp_path, CLEAN), sheet=1)
