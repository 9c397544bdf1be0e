"""Replaying a trace from a file."""

import pathlib
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

import fastpa as fp
from benchmarks.inputs import trace
from benchmarks.jobs import Slow, calls

TABLE = "files"
FORMATS = {"csv": "CSV of numbers", "csv_timestamps": "CSV of ISO timestamps", "parquet": "Parquet"}
AZURE_TRACE = pathlib.Path(__file__).parents[2] / "shared" / "traces" / "azure_llm_requests.csv"


@calls("fastpa")
@pytest.mark.parametrize("rows", [10**6, 10**7], ids=["1e6", "1e7"])
@pytest.mark.parametrize("kind", FORMATS)
def test_generated_trace(measure, record, tmp_path, kind, rows):
    """The time is proportional to the number of rows."""
    arrivals, services = (times.round(3) for times in trace(rows))
    if kind != "csv":
        arrivals = np.datetime64("2024-01-01") + np.rint(1000 * arrivals).astype("m8[ms]")
    file = tmp_path / "trace"
    write = pyarrow.parquet.write_table if kind == "parquet" else pyarrow.csv.write_csv
    write(pa.table({"arrival": arrivals, "service": services}), file)
    (ours,) = measure(fastpa=Slow(lambda: fp.replay(file), rounds=5 if rows == 10**6 else 2), per=rows)
    file.unlink()
    assert ours.result["wait"].value == pytest.approx(fp.replay(arrivals, services)["wait"].value, rel=1e-9)
    record(FORMATS[kind], f"{ours.ns:.0f} ns")


@calls("read_trace", "replay", "command")
@pytest.mark.skipif(not AZURE_TRACE.exists(), reason="the Azure trace is not beside this checkout")
def test_azure_trace(measure, record):
    """48 servers take 0.03 s for each generated token. The expected mean wait is from a plain heap loop."""
    command = [sys.executable, "-m", "fastpa", "replay", AZURE_TRACE, "--servers", "48"]
    command += ["--arrival", "TIMESTAMP", "--service", "GeneratedTokens", "--service-scale", "0.03"]

    def read_trace():
        return fp.read_trace(AZURE_TRACE, arrival="TIMESTAMP", service="GeneratedTokens", service_scale=0.03)

    recording = read_trace()
    if timings := measure(
        read_trace=read_trace,
        replay=lambda: fp.replay(recording, servers=48),
        command=Slow(lambda: subprocess.run(command, capture_output=True, text=True, check=True), rounds=4),
    ):
        reading, replay, process = timings
        assert replay.result["wait"].value == pytest.approx(0.0720051969, abs=1e-10)
        assert "0.0720051969" in process.result.stdout
        record("`read_trace`", f"{reading.ms:.1f} ms", table="azure")
        record("`replay` of what it returns", f"{replay.ms:.1f} ms", table="azure")
        record("`fastpa replay`, the whole process", f"{process.ms:,.0f} ms", table="azure")
