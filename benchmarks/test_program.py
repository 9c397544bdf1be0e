"""The `fastpa` command as a whole process: its start-up time, its memory and its response to Ctrl-C."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time

from benchmarks.jobs import Slow, calls

TABLE = "process"
SIMULATE = [sys.executable, "-m", "fastpa", "simulate"]
# A child's peak memory starts from that of the process that forked it, so a small, fresh parent reports it.
PEAK_MEMORY = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"
)


def run(command, environment=None):
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def with_empty_kernel_cache(tmp_path):
    return os.environ | {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=tmp_path)}


@calls("first", "later")
def test_start_up(measure, record, tmp_path):
    if timings := measure(
        first=Slow(lambda: run(SIMULATE, with_empty_kernel_cache(tmp_path))),
        later=lambda: run(SIMULATE),
    ):
        first, later = timings
        assert "compiling" in first.result.stderr
        assert "compiling" not in later.result.stderr
        record("first `fastpa simulate`, which compiles", f"{first.seconds:.1f} s")
        record("later ones, with their 10^7 customers", f"{later.seconds:.2f} s")


@calls("fastpa")
def test_a_billion_customers(measure, record):
    command = [sys.executable, "-c", PEAK_MEMORY, *SIMULATE, "--customers", "1e9", "--seed", "1", "--json"]
    (ours,) = measure(fastpa=Slow(lambda: run(command)))
    estimate = json.loads(ours.result.stdout)["measures"]["system_time"]
    assert abs(estimate["value"] - 40 / 9) < 4 * estimate["standard_error"]
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    megabytes = int(ours.result.stderr.split()[-1]) * bytes_per_unit / 1e6
    record("10^9 customers of M/M/2, the whole process", f"{ours.seconds:.1f} s, {megabytes:.0f} MB at most")


def test_ctrl_c(record, tmp_path):
    command = [*SIMULATE, "--customers", "1e13"]
    environment = with_empty_kernel_cache(tmp_path)
    delays = []
    for seconds in 0.3, 1, 1.5, 2, 3, 8:  # while it imports, compiles and runs
        with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process:
            time.sleep(seconds)
            interrupted = time.perf_counter()
            process.send_signal(signal.SIGINT)
            assert process.wait() == 130
            delays.append(time.perf_counter() - interrupted)
    record("longest delay after Ctrl-C", f"{max(delays):.2f} s")
