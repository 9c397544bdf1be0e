"""Models in TOML files, and the command that runs them."""

import json

import pytest

import fastpa as fp
from fastpa._cli.main import main
from tests.support.cases import allow_doubts
from tests.support.models import exponential

NETWORK = """\
format_version = 1

[stations.cpu]
service = "exponential:mean=0.2"
speeds = [1, 2]

[stations."café"]
service = { distribution = "affine", shift = 0.1, base = { distribution = "gamma", shape = 2, mean = 0.3 } }
buffer = 2

[classes.batch]
population = 2
start = "cpu"
routing = { cpu = "café", "café" = "cpu" }

[classes.web]
arrival = "exponential:rate=0.5"
start = { shortest = ["cpu", "café"] }
routing.cpu = { shortest = ["café", "cpu"], probability = 0.25, cpu = 0.5 }
service.cpu = "uniform:low=0,high=0.1"
priority = -1
"""
SAME = fp.Network(
    {
        "cpu": fp.Station(exponential(0.2), speeds=[1, 2]),
        "café": fp.Station(fp.Affine(fp.Gamma(2, mean=0.3), shift=0.1), buffer=2),
    },
    {
        "batch": fp.Closed(2, "cpu", routing={"cpu": "café", "café": "cpu"}),
        "web": fp.Open(
            fp.Exponential(rate=0.5),
            fp.Shortest("cpu", "café"),
            routing={"cpu": {fp.Shortest("café", "cpu"): 0.25, "cpu": 0.5}},
            service={"cpu": fp.Uniform(0, 0.1)},
            priority=-1,
        ),
    },
)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "model.toml").write_bytes(text.encode(encoding))
        return str(tmp_path / "model.toml")

    return save


@pytest.mark.parametrize(
    ("text", "model"),
    [
        (NETWORK, SAME),
        (
            'arrival = "exponential:mean=2"\nservice = "deterministic:value=1"\nservers = inf',
            fp.Queue(exponential(2), fp.Deterministic(1), servers=float("inf")),
        ),
        (
            'service = ["exponential:mean=1", "exponential:mean=2"]\nbuffers = [2]',
            fp.Line([exponential(1), exponential(2)], buffers=2),
        ),
        ('kind = "birth_death"\nbirths = [1, 2]\ndeaths = [3, 4.5]', fp.BirthDeath([1, 2], [3, 4.5])),
    ],
)
def test_each_kind_of_model(saved, text, model):
    assert fp.load_model(saved(text)) == model


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_as_windows_saves_it(saved, encoding, end):
    assert fp.load_model(saved(NETWORK.replace("\n", end), encoding)) == SAME


@allow_doubts
def test_the_command_runs_it(saved, capsys):
    assert main(["simulate", saved(NETWORK), "--customers", "2e5", "--seed", "1", "--measures", "busy", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == fp.simulate(SAME, customers=2e5, rng=1, measures=["busy"]).to_dict()
    assert main(["simulate", saved(NETWORK), "--servers", "2"]) == 2
    assert "--servers cannot be used with a model file" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 1", "format_version = 2", "format_version is 2"),
        ("format_version = 1", 'kind = "ring"', "kind is 'ring'"),
        ("buffer = 2", "bufer = 2", "stations.café.bufer is not a known key; did you mean buffer?"),
        ("buffer = 2", "buffer = -2", "stations.café.buffer must be a whole number"),
        ("buffer = 2", 'buffer = "2"', "stations.café.buffer must be a number"),
        ("shape = 2", 'shape = "2"', "got '2'; drop the quotes"),
        ("buffer = 2", "buffer == 2", "is not valid TOML: Invalid value (at line 9"),
        ("speeds = [1, 2]", "speeds = [1, 0]", "stations.cpu.speeds[1] must be above 0"),
        ("mean=0.2", "mean=-1", "stations.cpu.service exponential:mean=-1: mean must be above 0"),
        ("shape = 2, ", "", "stations.café.service.base.shape is missing"),
        ('"gamma"', '"gama"', "stations.café.service.base.distribution is 'gama'"),
        ('"uniform:low=0,high=0.1"', "0.1", "classes.web.service.cpu must be like"),
        ("population = 2", "", "classes.batch needs either arrival"),
        ('start = "cpu"', "", "classes.batch.start is missing"),
        ('cpu = "café",', 'cpu = "cafe",', "classes.batch.routing.cpu names the unknown station 'cafe'"),
        ("cpu = 0.5", "cpu = 0.9", "classes.web.routing.cpu has probabilities that add up to 1.15"),
        ('["cpu", "café"]', '["cpu"]', "classes.web.start.shortest: Shortest needs two"),
        ('["cpu", "café"]', '"cpu"', "classes.web.start.shortest must be a list"),
        ("probability =", "probabilty =", "classes.web.routing.cpu.probability is missing"),
        (NETWORK, "", "describes no model"),
    ],
)
def test_a_mistake_names_its_key(saved, capsys, old, new, message):
    assert main(["simulate", saved(NETWORK.replace(old, new))]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1


def test_files_that_cannot_be_read(saved):
    with pytest.raises(ValueError, match="line 7 is not in UTF-8"):
        fp.load_model(saved(NETWORK, "cp1252"))
    with pytest.raises(ValueError, match="cannot read"):
        fp.load_model(saved("") + ".missing")


def test_a_version_in_quotes_is_the_same_version(saved):
    assert fp.load_model(saved(NETWORK.replace("format_version = 1", 'format_version = "1"'))) == SAME


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ("buffer =\u00a0 2", r"line 9, column 9\), where it has a no-break space \(U\+00A0\)"),
        ("\u00a0buffer = 2", "no-break space"),
        ("buffer\u200b = 2", "zero width space"),
        ("buffer = \u201cinf\u201d", "left double quotation mark"),
        ("größe = 2", "put the name in quotes"),
    ],
)
def test_a_character_that_looks_right_is_named(saved, new, message):
    with pytest.raises(ValueError, match=message):
        fp.load_model(saved(NETWORK.replace("buffer = 2", new)))


@pytest.mark.parametrize(
    "text",
    [
        "service = " + "[" * 2000 + "]" * 2000,
        "service = " + "{ base = " * 2000 + "1" + " }" * 2000,
        "service" + ".base" * 2000 + " = 1",
        "[service" + '."base"' * 10**5 + "]",
        "service = { a" + ".base" * 2000 + " = 1 }",
        "service = " + "[" * 101 + "]" * 101,
    ],
    ids=range(6),
)
def test_deep_nesting_is_refused(saved, text):
    with pytest.raises(ValueError, match="nested past the limit of 100 deep"):
        fp.load_model(saved(text))
