import os
import threading
import time
from itertools import count, islice

import pytest
from threadpoolctl import threadpool_info

import curekit
from curekit import study
from tests.internals.engine import LINKS, RIDGE
from tests.internals.studies import cores, open_pool
from tests.study.designs import power_family, small


@pytest.fixture(scope="module")
def two():
    with open_pool(2) as pool:
        yield pool


def test_map_keeps_the_order_unless_told_not_to_wait(two, tmp_path):
    def first_waits(number):
        while number == 0 and not (tmp_path / "go").exists():
            time.sleep(0.01)
        if number == 7:
            (tmp_path / "go").touch()
        return number

    assert list(two.map(first_waits, range(12))) == list(range(12))
    (tmp_path / "go").unlink()
    unordered = list(two.map(first_waits, range(12), ordered=False))
    assert unordered[0] == 1 and sorted(unordered) == list(range(12))


def test_only_a_few_tasks_are_taken_ahead(two):
    tasks = count()
    assert list(islice(two.map(abs, tasks), 3)) == [0, 1, 2]
    assert next(tasks) <= 3 + 8


def test_blas_has_one_thread_everywhere(two):
    def threads(_):
        import numpy  # noqa: F401

        return {library["num_threads"] for library in threadpool_info()}

    with open_pool(1) as one:
        assert all(found <= {1} for pool in (one, two) for found in pool.map(threads, range(2)))


def test_a_built_in_link_is_still_itself_after_a_trip_to_a_worker(two):
    links = [*LINKS.values(), RIDGE]
    assert list(two.map(lambda link: link, links)) == links


def test_an_error_in_a_task_arrives_as_it_is(two):
    with pytest.raises(ZeroDivisionError):
        list(two.map(lambda number: 1 / number, [1, 0]))


def test_what_cannot_be_sent_is_explained(two):
    with pytest.raises(curekit.InputError, match="--jobs 1"):
        list(two.map(str, [threading.Lock()]))


def test_a_worker_that_dies_is_explained():
    with pytest.raises(curekit.CurekitError, match="A worker process ended"), open_pool(2) as pool:
        list(pool.map(os._exit, [1, 1]))


@pytest.mark.parametrize(
    ("head_start", "foreseen", "here"), [(1e9, 1, [True] * 3), (1e-3, 0, [True, False, False]), (1e9, 60, [False] * 3)]
)
def test_by_default_workers_start_only_for_long_work(monkeypatch, head_start, foreseen, here):
    monkeypatch.setattr(cores, "_HEAD_START", head_start)
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    with open_pool(None, foreseen=foreseen) as pool:
        processes = list(pool.map(lambda _: time.sleep(0.002) or os.getpid(), range(3)))
    assert [process == os.getpid() for process in processes] == here


@pytest.mark.parametrize("jobs", [0, -2, 1.5, True, "2", 10**6])
def test_a_bad_number_of_jobs_is_refused(jobs):
    with pytest.raises(curekit.InputError, match="--jobs must be"), open_pool(jobs):
        pass


def test_a_notebooks_family_gives_the_same_rows_on_two_cores():
    family = power_family()
    truth = {"model": family, "cure": 0.3, "parameters": {"scale": 1}}
    spec = small(runs=4, models=[family, "gompertz"], truth=[truth])
    assert study(spec, jobs=2).runs.equals(study(spec, jobs=1).runs)


def test_leaving_with_tasks_still_queued_is_quiet():
    with open_pool(2) as pool:
        futures = [pool.submit(lambda number: time.sleep(0.002) or number, number) for number in range(300)]
        assert pool.collect(futures[20]) == 20
    assert all(future.done() for future in futures)
