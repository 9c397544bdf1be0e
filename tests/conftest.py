import os
import pathlib
import signal

import pytest
from hypothesis import HealthCheck, settings

from fastpa._cli.main import main

# The tests take every core already, and idle threads of a BLAS spin. Workers and subprocesses inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A job that a shell starts in the background ignores Ctrl-C, and the tests that press it would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "fastpa",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("fastpa")


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config):
    """Share the whole suite among the cores, unless `-n` says otherwise. Chosen tests run in this process."""
    is_whole = not (config.option.file_or_dir or config.option.keyword or hasattr(config, "workerinput"))
    if is_whole and config.pluginmanager.hasplugin("xdist") and config.option.numprocesses is None:
        # Each worker starts with a run of neighbouring files, so the workers seldom compile the same kernel at once.
        config.option.numprocesses, config.option.dist = "auto", "worksteal"
    return (yield)


@pytest.fixture(scope="session")
def azure_trace():
    file = pathlib.Path(__file__).parents[2] / "shared" / "traces" / "azure_llm_requests.csv"
    if not file.exists():
        pytest.skip("the Azure trace is not beside this checkout")
    return file


@pytest.fixture
def run(capsys):
    def call(*arguments):
        status = main([str(each) for each in arguments])
        return status, *capsys.readouterr()

    return call
