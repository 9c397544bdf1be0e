import pathlib

import pytest
from hypothesis import HealthCheck, settings

from fastpa._cli.main import main

settings.register_profile(
    "fastpa",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("fastpa")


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
