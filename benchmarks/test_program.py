"""What the whole process costs: starting, stopping and memory."""

import json
import os
import signal
import subprocess
import sys
import time

TABLE = "process"

PROGRAM = [sys.executable, "-m", "fastpa", "simulate"]


def test_starting(tmp_path, record):
    def start():
        began = time.perf_counter()
        done = subprocess.run(
            PROGRAM, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, capture_output=True, text=True, check=True
        )
        return time.perf_counter() - began, "compiling" in done.stderr

    (first, compiled), *later = (start() for _ in range(8))
    assert compiled
    assert not any(again for _, again in later)
    record("first `fastpa simulate`, which compiles", f"{first:.1f} s")
    record("later ones, with their 10^7 customers", f"{min(seconds for seconds, _ in later):.2f} s")


def test_a_billion_customers(record):
    subprocess.run(PROGRAM, capture_output=True, check=True)
    # A fresh parent, since a child's peak memory starts from that of the process that forked it.
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"
    )
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", measure, *PROGRAM, "--customers", "1e9", "--seed", "1", "--json"],
        capture_output=True,
        text=True,
        check=True,
    )
    seconds, estimate = time.perf_counter() - began, json.loads(done.stdout)["measures"]["system_time"]
    assert abs(estimate["value"] - 40 / 9) < 4 * estimate["standard_error"]
    megabytes = int(done.stderr) * (1 if sys.platform == "darwin" else 1024) / 1e6
    record("10^9 customers of M/M/2, the whole process", f"{seconds:.1f} s, {megabytes:.0f} MB at most")


def test_stopping(tmp_path, record):
    delays = []
    for after in 0.3, 1, 1.5, 2, 3, 8:  # while importing, compiling and running
        with subprocess.Popen(
            [*PROGRAM, "--customers", "1e13"],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            stderr=subprocess.DEVNULL,
        ) as process:
            time.sleep(after)
            began = time.perf_counter()
            process.send_signal(signal.SIGINT)
            assert process.wait() == 130
            delays.append(time.perf_counter() - began)
    record("longest delay after Ctrl-C", f"{max(delays):.2f} s")
