import json

import pytest

import fastpa as fp
from tests.support.cases import assert_refused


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
