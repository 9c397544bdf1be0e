"""The program as a process: its cache, its imports, its terminal and Ctrl-C."""

import concurrent.futures
import json
import os
import pathlib
import select
import shutil
import signal
import subprocess
import sys

import pytest

import fastpa

SHORT_RUN = "-m", "fastpa", "simulate", "--customers", "1e5", "--seed", "1"
SMALL_KERNEL = """
import fastpa as fp
from fastpa._cli.terminal import compile_notice
with compile_notice():
    print(fp.solve([0, 1, 2], [5, 3, 1], servers=2).wait.tolist())
"""
WAITS = "[0.0, 0.0, 2.0]\n"


def python(*arguments, folder=None, **environment):
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )


def cached_kernels(cache):
    return sorted(index.name.split("-")[0] for index in cache.rglob("*.nbi"))


def test_the_cache_serves_only_code_built_from_these_sources(tmp_path):
    package, cache = tmp_path / "fastpa", tmp_path / "cache"
    shutil.copytree(pathlib.Path(fastpa.__file__).parent, package, ignore=shutil.ignore_patterns("*.nb?"))

    def run():
        return python("-c", SMALL_KERNEL, folder=tmp_path, NUMBA_CACHE_DIR=str(cache))

    with concurrent.futures.ThreadPoolExecutor(2) as pool:  # two processes compile at once
        first, rival = pool.map(lambda _: run(), range(2))
    second = run()
    assert rival.stdout == first.stdout == WAITS
    assert ("compiling" in first.stderr, second.stderr, second.stdout) == (True, "", first.stdout)
    assert cached_kernels(cache) == ["duals.settle", "two_servers.advance"]
    # This file lies in a subfolder, and holds only callees of the cached kernels.
    with (package / "_kernels" / "queue" / "block.py").open("a") as callee:
        callee.write("# upgraded\n")
    assert "compiling" in run().stderr
    for stored in cache.rglob("*.nb?"):
        stored.write_bytes(stored.read_bytes()[:40])
    assert run().stdout == first.stdout
    assert run().stderr == ""


def test_without_a_writable_cache(tmp_path):
    (tmp_path / "file").touch()
    hobbled = python(
        "-c",
        SMALL_KERNEL,
        NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator",
        NUMBA_CACHE_DIR=str(tmp_path / "file" / "cache"),
    )
    assert ("compiling" in hobbled.stderr, hobbled.stdout) == (True, WAITS)


def test_a_first_run_without_wide_instructions_compiles_only_what_it_needs(tmp_path):
    first, second = (python(*SHORT_RUN, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_CPU_NAME="generic") for _ in range(2))
    assert ("compiling" in first.stderr, second.stderr) == (True, "")
    assert first.stdout == second.stdout == python(*SHORT_RUN).stdout
    assert cached_kernels(tmp_path) == ["jackknife.add_up", "jackknife.ratios", "rows.add_rows", "schedule.run"]


IN_LANES = """
import json, numpy as np, fastpa as fp
from fastpa._stats import batching
batching.SUB_BATCHES, gap = 32, fp.Exponential(mean=1)
queues = [fp.Queue(gap, fp.Gamma(2, mean=0.8 * m), servers=m) for m in (1, 5)]
results = [fp.simulate(each, rng=1) for each in (*queues, fp.Line([gap, gap], buffers=1))]
times, services = np.cumsum(gap.sample(10**5, rng=1)), gap.sample(10**5, rng=2)
duals = [int(fp.solve(times, 0.8 * m * services, servers=m).V.sum()) for m in (1, 2, 20)]
print(json.dumps([row["value"] for result in results for row in result.to_records()] + duals))
"""


def test_lanes_give_the_same_numbers_without_wide_instructions():
    found, expected = (json.loads(python("-c", IN_LANES, **cpu).stdout) for cpu in ({"NUMBA_CPU_NAME": "generic"}, {}))
    assert found == pytest.approx(expected, rel=1e-9)


def test_importing_is_light():
    python(
        "-c",
        "import sys, fastpa; assert 'numba' not in sys.modules; fastpa.solve; "
        "assert not {'scipy.stats', 'scipy.optimize', 'tqdm', 'pyarrow', 'matplotlib', 'pandas'} & set(sys.modules)",
    )


@pytest.mark.parametrize("workers", ["1", "2"])
def test_a_terminal_gets_a_progress_bar_and_ctrl_c_stops_the_run(workers):
    ours, theirs = pytest.importorskip("pty").openpty()
    pytest.importorskip("termios").tcsetwinsize(theirs, (24, 80))
    command = [sys.executable, "-m", "fastpa", "simulate", "--customers", "1e13", "--workers", workers]
    with subprocess.Popen(command, stderr=theirs) as process:
        try:
            shown = b""
            while b"%|" not in shown and select.select([ours], [], [], 120)[0]:
                shown += os.read(ours, 4096)
            assert b"%|" in shown
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130  # the run would take hours; benchmarks/ has the delay
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)
