"""The cost of reading a registry-sized dBase file, and how the cost of a CSV file grows with its rows.

Run from the checkout with `python -m tests.benchmarks.reading`. The files are simulated, written to a
temporary folder (about 1 GB) and removed. Each is read in a new process, which reports its own CPU time and
peak memory.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from curekit._reading.dataset import DataOptions, read_dataset
from tests.reading.dbase_files import dbase_header

REGISTRY_ROWS = 1_200_000
BLOCK = 50_000
USED = [
    ("TOPOGRUP", "C", 3, 0),
    ("DTDIAG", "D", 8, 0),
    ("DTULTINFO", "C", 10, 0),
    ("ULTINFO", "N", 1, 0),
    ("QUIMIO", "N", 1, 0),
]
FIELDS = USED + [(f"OTHER{index}", "CN"[index % 2], 8, 0) for index in range(95)]
REGISTRY = {
    "where": "TOPOGRUP=C53",
    "start": "DTDIAG",
    "end": "DTULTINFO",
    "event": "ULTINFO",
    "event_value": 3,
    "by": "QUIMIO",
}


def write_registry(path, rows=REGISTRY_ROWS):
    rng = np.random.default_rng(1)
    days = pd.date_range("2000-01-01", periods=12_000)
    packed, slashed = (days.strftime(pattern).to_numpy().astype("S") for pattern in ("%Y%m%d", "%d/%m/%Y"))
    with path.open("wb") as stream:
        stream.write(dbase_header(FIELDS, rows, driver=3))
        for first in range(0, rows, BLOCK):
            count = min(BLOCK, rows - first)
            block = np.empty(count, [("mark", "S1"), *((name, f"S{width}") for name, _, width, _ in FIELDS)])
            block[:] = np.array(b"12345678")
            start = rng.integers(8000, size=count)
            block["mark"] = b" "
            block["TOPOGRUP"] = rng.choice([b"C%d" % site for site in range(40, 65)], count)
            block["DTDIAG"] = packed[start]
            block["DTULTINFO"] = slashed[start + rng.integers(4000, size=count)]
            block["ULTINFO"] = rng.integers(1, 5, count)
            block["QUIMIO"] = rng.integers(2, size=count)
            stream.write(block.tobytes())


def write_csv(path, rows):
    rng = np.random.default_rng(1)
    others = {f"other{index}": rng.integers(100, size=rows) for index in range(7)}
    used = {
        "time": rng.exponential(size=rows),
        "event": rng.integers(2, size=rows),
        "arm": rng.choice(["a", "b"], rows),
    }
    pd.DataFrame(used | others).to_csv(path, index=False)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def measure(path, options):
    before, cpu, wall = peak_megabytes(), time.process_time(), time.perf_counter()
    dataset = read_dataset(path, DataOptions(**options))
    return (
        f"{path.name}: {dataset.rows_read:,} rows, {path.stat().st_size / 1e6:.0f} MB on disk; "
        f"{time.process_time() - cpu:.2f} s of CPU, {time.perf_counter() - wall:.2f} s on the clock; "
        f"peak {peak_megabytes():.0f} MB, of which {before:.0f} MB before reading"
    )


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "registry.dbf")
        in_new_process(write_registry, path)
        print(in_new_process(measure, path, REGISTRY))
        for rows in (100_000, 1_000_000):
            path = Path(folder, f"{rows}.csv")
            in_new_process(write_csv, path, rows)
            print(in_new_process(measure, path, {"by": "arm"}))


if __name__ == "__main__":
    main()
