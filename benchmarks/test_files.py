"""Reading a trace takes time in proportion to its rows."""

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

import fastpa as fp
from benchmarks.timing import best_times, trace

TABLE = "files"


@pytest.mark.parametrize("kind", ["CSV of numbers", "CSV of ISO timestamps", "Parquet"])
def test_reading(record, tmp_path, kind):
    cells, file = [], tmp_path / "trace"
    for n in 10**6, 10**7:
        arrivals, services = (each.round(3) for each in trace(n))
        if kind != "CSV of numbers":
            arrivals = np.datetime64("2024-01-01") + np.rint(1000 * arrivals).astype("m8[ms]")
        write = pyarrow.parquet.write_table if kind == "Parquet" else pyarrow.csv.write_csv
        write(pa.table({"arrival": arrivals, "service": services}), file)
        assert fp.replay(file)["wait"].value == pytest.approx(fp.replay(arrivals, services)["wait"].value, rel=1e-9)
        (seconds,) = best_times(lambda: fp.replay(file), rounds=1)
        cells.append(f"{seconds / n * 1e9:.0f} ns")
    record(kind, *cells)
