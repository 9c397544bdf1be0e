"""The machine that the figures were measured on."""

import importlib.metadata
import os
import platform
from concurrent.futures import ThreadPoolExecutor

import llvmlite.binding

from benchmarks import plain
from benchmarks.jobs import calls, speedup

TABLE = "machine"
PACKAGES = "numba", "numpy", "scipy", "pyarrow", "jax", "torch", "cimba", "simpy", "ciw"


def test_description(record):
    features = llvmlite.binding.get_host_cpu_features()
    widest = next((name.upper() for name in ("avx512f", "avx2", "neon") if features.get(name)), "no wide vectors")
    installed = {each.name.lower(): each.version for each in importlib.metadata.distributions()}
    record("CPU", f"{os.cpu_count()} cores of {llvmlite.binding.get_host_cpu_name()}, {platform.machine()}, {widest}")
    record("system", f"{platform.system()}, Python {platform.python_version()}")
    record("versions", ", ".join(f"{name} {installed[name]}" for name in PACKAGES if name in installed))


@calls(others=["one_thread", "two_threads"])
def test_second_thread(measure, record):
    """The most that a second thread can gain: the threads share no memory, run no Python and never wait."""
    counts = [10**8] * 2
    with ThreadPoolExecutor(2) as pool:
        timings = measure(
            one_thread=lambda: list(map(plain.mean_of_uniforms, counts)),
            two_threads=lambda: list(pool.map(plain.mean_of_uniforms, counts)),
        )
    if timings:
        one, two = timings
        assert one.result == two.result
        record("two threads that only draw variates", f"{speedup(two, one)} one thread")
