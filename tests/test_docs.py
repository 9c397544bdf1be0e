"""The examples in the README and the manual run, and print what they show."""

import doctest
import pathlib
import re
import shlex
import shutil

import numpy as np
import pytest

from fastpa._cli.main import main
from tests.support.cases import traffic

ROOT = pathlib.Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXTS = {page.name: page.read_text(encoding="utf-8") for page in PAGES}
ON_THE_TRACE = "what-if.md"
COMMANDS = [
    command
    for text in TEXTS.values()
    for command in re.findall(r"(?:^|&& )fastpa ((?:simulate|replay|study).*)", text, re.MULTILINE)
]


def write_requests(file):
    """An hour of generated requests, in the columns of the Azure trace."""
    arrivals, services = traffic(19_366, load=34)
    times = np.datetime64("2023-11-16T18:15") + (arrivals * 180_000).astype("timedelta64[us]")
    rows = (f"{time},0,{tokens}\n" for time, tokens in zip(times, np.ceil(6 * services).astype(int), strict=True))
    file.write_text("TIMESTAMP,ContextTokens,GeneratedTokens\n" + "".join(rows))


class ClaimsOnly(doctest.OutputChecker):
    """On other data the figures differ, but what a page shows to be True still is."""

    def check_output(self, want, got, optionflags):
        return want != "True\n" or got == want


def run_examples(name, checker=None):
    examples = doctest.DocTestParser().get_doctest(TEXTS[name], {}, name, name, 0)
    assert doctest.DocTestRunner(checker, optionflags=doctest.ELLIPSIS).run(examples).failed == 0


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", [name for name, text in TEXTS.items() if ">>>" in text and name != ON_THE_TRACE])
def test_examples(name):
    for extra in re.findall(r"highspy|simpy|jax|torch|pandas|polars|matplotlib", TEXTS[name]):
        pytest.importorskip(extra)
    run_examples(name)


def test_the_walk_through_on_the_real_trace(azure_trace):
    shutil.copy(azure_trace, "trace.csv")
    run_examples(ON_THE_TRACE)


def test_the_walk_through_on_generated_requests():
    write_requests(pathlib.Path("trace.csv"))
    run_examples(ON_THE_TRACE, ClaimsOnly())


@pytest.mark.parametrize("command", COMMANDS)
def test_commands(command, capsys):
    if "--plot" in command:
        pytest.importorskip("matplotlib")
    write_requests(pathlib.Path("trace.csv"))
    pathlib.Path("model.toml").write_text(re.search(r"```toml\n(.*?)```", TEXTS["model-files.md"], re.DOTALL)[1])
    assert main(shlex.split(command)) == 0
    assert "system_time" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=TEXTS)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", TEXTS[page.name]):
        text = (page.parent / (file or page.name)).read_text(encoding="utf-8", errors="replace")
        assert not heading or f"#-{heading}\n" in re.sub("[,`]", "", text.lower().replace(" ", "-"))
