"""What a study counts and warns of, and what it refuses to store."""

import pyarrow.parquet as pq
import pytest

import curekit
from curekit import StudyResult, study
from tests.internals.studies import TABLE_NAMES
from tests.study.designs import WEIBULL, power_family, small


def test_a_statistics_notes_are_counted_apart_from_missing_p_values():
    truth = {"model": "exponential", "cure": 0.3, "parameters": {"rate": 1}}
    result = study(small(truth=[truth], n=40, runs=12, replicates=99, statistics="sandwich"), jobs=1)
    rows, counted = result.runs, result.failures.groupby("outcome")["runs"].sum()
    assert counted["note"] == (rows.p_bootstrap.notna() & rows.note.notna()).sum() > 0
    assert counted["undefined"] == rows.p_bootstrap.isna().sum() > 0
    assert any("not positive in some replicates" in text for text in result.warnings)


def test_replicates_that_were_never_drawn_are_not_counted():
    result = study(small(models=["weibull", {"model": "weibull", "label": "twin"}]), jobs=1)
    assert list(result.counts.replicates) == [0]


class Spoilt(type(power_family())):
    def sample(self, rng, size, scale):
        drawn = super().sample(rng, size, scale)
        if len(size) == 2:
            drawn[:2] = -1
        return drawn


def test_a_test_that_keeps_too_few_replicates_to_reject_is_left_out_of_its_rate():
    result = study(small(models=["weibull", Spoilt()]), jobs=1)
    rates = result.rejections.query("calibration == 'FB'").set_index("test")
    assert rates["undefined"].to_dict() == {"weibull": 0, "power": 2, "MJ": 2}
    assert any("Too few replicates were fitted" in text for text in result.warnings)


def test_failures_under_one_null_are_not_diluted_by_the_others():
    result = study(small(models=["weibull", "gompertz", Spoilt()], replicates=99), jobs=1)
    [counts] = result.counts.itertuples()
    assert (counts.failed_replicates, counts.replicates, counts.worst_failed_share) == (4, 6 * 99, 2 / 99)
    assert any("more than 1% of the replicates failed" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("models", "nested"),
    [
        (["weibull", "exponential", "lognormal"], ["'exponential' is nested in 'weibull'"]),
        (["weibull", "weibull:nocure", "weibull:nonmixture"], ["'weibull:nocure' is nested in 'weibull'"]),
        (
            [{"model": "weibull", "label": each, "cure": each} for each in ("a", "b + a", "c")],
            ["'a' is nested in 'b + a'"],
        ),
    ],
)
def test_nested_candidates_are_pointed_out(models, nested):
    truth = WEIBULL | {"covariates": {name: {"normal": [0, 1]} for name in "abc"}}
    warnings = study(small(models=models, truth=[truth], runs=1, replicates=19), jobs=1).warnings
    assert [text.partition(",")[0] for text in warnings if "nested" in text] == nested


@pytest.mark.parametrize("error", [MemoryError, ModuleNotFoundError])
@pytest.mark.parametrize("method", ["log_density", "sample"])
@pytest.mark.slow
def test_what_a_machine_lacks_stops_the_study_and_is_not_stored(tmp_path, monkeypatch, error, method):
    def lacking(self, first, second=(), **parameters):
        if method == "log_density" or len(second) == 2:
            raise error("not here")
        return working(self, first, second, **parameters)

    monkeypatch.setattr(StudyResult, "report", lambda self, path: path)
    spec = small(models=["weibull", family := power_family()])
    working = getattr(type(family), method)
    with monkeypatch.context() as patch:
        patch.setattr(type(family), method, lacking)
        with pytest.raises(curekit.CurekitError, match=r"'power' raised .*not here\. Every machine"):
            study(spec, tmp_path, jobs=1)
    assert study(spec, tmp_path, jobs=1).runs.equals(study(spec, jobs=1).runs)


def test_every_studys_tables_have_the_same_types(tmp_path, monkeypatch):
    monkeypatch.setattr(StudyResult, "report", lambda self, path: path)
    study(small(censoring="auto"), tmp_path / "tests", jobs=1)
    study(small(replicates=0, n=2, runs=4), tmp_path / "failures", jobs=1)
    for name in set(TABLE_NAMES) - {"causes"}:  # only a study with causes has that one
        one, other = (pq.read_schema(tmp_path / folder / f"{name}.parquet") for folder in ("tests", "failures"))
        assert one == other and "null" not in map(str, one.types)
