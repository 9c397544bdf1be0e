import json

import pytest

import fastpa as fp
from fastpa._cli.main import main


@pytest.fixture
def run(capsys):
    def call(*arguments):
        status = main([str(each) for each in arguments])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "trace.csv").write_bytes(text.encode(encoding))
        return tmp_path / "trace.csv"

    return write


def assert_refused(outcome, message):
    status, out, err = outcome
    assert (status, out) == (2, "")
    (line,) = [line for line in err.splitlines() if "compiling" not in line]
    assert message in line


def test_simulate_defaults_to_mm2_at_load_08(run):
    status, out, _ = run("simulate", "--json", "--seed", 1)
    measure = json.loads(out)["measures"]["system_time"]
    assert status == 0
    for estimate, exact in (measure, 40 / 9), (measure["gradient"]["service.mean"], 1025 / 81):
        assert abs(estimate["value"] - exact) < 4 * estimate["standard_error"] < 0.05 * exact


@pytest.mark.parametrize(
    ("text", "service"),
    [
        ("gamma:shape=2,scale=0.8", fp.Gamma(2, scale=0.8)),
        ("Hyperexponential: probabilities=0.9/0.1, means=1/5", fp.Hyperexponential([0.9, 0.1], means=[1, 5])),
        ("erlang:shape=2,mean=1,shift=0.5", fp.Affine(fp.Erlang(2, mean=1), shift=0.5)),
        ("empirical:values=1/2", fp.Empirical([1, 2])),
    ],
)
def test_simulate_gives_what_the_library_gives(run, text, service):
    arguments = [
        "simulate",
        "--arrival",
        "exponential:rate=1.5",
        "--service",
        text,
        "--servers",
        4,
        "--customers",
        "1e5",
        "--replications",
        3,
        "--warmup",
        500,
        "--seed",
        9,
        "--measures",
        "wait^2,busy_period_customers",
    ]
    expected = fp.simulate(
        fp.Queue(fp.Exponential(rate=1.5), service, servers=4),
        customers=10**5,
        replications=3,
        warmup=500,
        rng=9,
        measures=[fp.Moment("wait", 2), "busy_period_customers"],
    )
    assert json.loads(run(*arguments, "--json")[1]) == expected.to_dict()
    assert run(*arguments)[1] == f"{expected}\n"


def test_warnings_go_to_standard_error_and_into_the_json(run):
    status, out, err = run("simulate", "--servers", 1, "--customers", 1000, "--json")
    assert status == 0
    assert "overloaded" in err
    assert "overloaded" in json.loads(out)["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required"),
        ("simulate --service normal:mean=1", "there is no distribution 'normal'"),
        ("simulate --service exponential:1", "write key=value"),
        ("simulate --service exponential:mean=1,mean=2", "once each"),
        ("simulate --service exponential:mean=fast", "mean must be a number"),
        ("simulate --service gamma:scale=1", "'shape'"),
        ("simulate --arrival exponential:mean=-1", "--arrival exponential:mean=-1: mean must be above 0"),
        ("simulate --customers many", "--customers"),
        ("simulate --customers 0", "customers must be"),
        ("simulate --servers 1.5", "servers must be"),
        ("simulate --measures delay", "'delay'"),
        ("replay no-such-file.csv", "cannot read no-such-file.csv"),
        ("replay any.csv --service-scale 0", "--service-scale must be above 0"),
    ],
)
def test_bad_arguments_get_one_line(run, arguments, message):
    assert_refused(run(*arguments.split()), message)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("arrival,service\n0,90\n60,30\n", "utf-8"),
        ('Service Time , Arrival,note\r\n30, 60,é\r\n\r\n9e1, 0,"a,b"\r\n,,\r\n', "cp1252"),
        ("arrival,service\r1700000000.000000001,90\r1700000060.000000001,30", "utf-8-sig"),
        ("timestamp,duration\n2024-03-31 09:00,90\n2024-03-31T09:01:00.000000000,30\n", "utf-16"),
        ("arrival,service\n2024-03-31T01:59:00+01:00,90\n2024-03-31T03:00:00+0200,30\n", "utf-8"),
        ("arrival,service\n2023-12-31T23:59:30.25Z,90\n2024-01-01T00:00:30.250Z,30\n", "utf-8"),
        ("arrival,service\n2024-03-31,86430\n2024-04-01,30\n", "utf-8"),
    ],
)
def test_replay_reads(run, file, text, encoding):
    status, out, _ = run("replay", file(text, encoding), "--json")
    assert status == 0
    assert json.loads(out)["measures"]["wait"]["value"] == pytest.approx(15, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("arrival,service\n", "no rows"),
        ("a,b\n0,1\n", "no column for --arrival; name one of 'a', 'b'"),
        ("arrival,arrival,service\n0,1,1\n", "several columns for --arrival"),
        ("arrival;service\n0;1\n", "commas between its names"),
        ("arrival,service\n0,1\n1,\n", "line 3, column 'service' holds ''"),
        ("arrival,service\n0,-1\n", "line 2, column 'service' holds '-1', but a service time must be 0 or more"),
        ("arrival,service\n0,nan\n", "not a finite number"),
        ("arrival,service\n0,1\n1e999,1\n", "line 3, column 'arrival'"),
        ("arrival,service\n0,1,5\n", "line 2 has 3 cells"),
        ('arrival,service\n0,"1\n1,2\n', "not valid CSV"),
        ("arrival,service\n03/04/2024,1\n", "not a number or an ISO 8601 timestamp"),
        ("arrival,service\n2024-02-30,1\n", "no valid time"),
        ("arrival,service\n2024-02-03,1\n5,1\n", "line 3"),
        ("arrival,service\n5,1\n2024-02-03,1\n", "line 3"),
        ("arrival,service\n2024-02-03 10:00Z,1\n2024-02-03 10:00,1\n", "time zone"),
    ],
)
def test_replay_refuses(run, file, text, message):
    assert_refused(run("replay", file(text)), message)


@pytest.mark.parametrize(
    ("servers", "printed"),
    [
        (40, ["1.2359454408", "7.5697237120", "27.586", "3.4673", "-26.350"]),
        (48, ["0.0720051969", "6.4057834681", "1.0782", "0.13173", "-1.0062"]),
    ],
)
def test_the_azure_trace(run, azure_trace, servers, printed):
    status, out, _ = run(
        "replay",
        azure_trace,
        "--arrival",
        "TIMESTAMP",
        "--service",
        "GeneratedTokens",
        "--service-scale",
        0.03,
        "--servers",
        servers,
    )
    assert status == 0
    assert set(printed) <= set(out.split())
