"""What tails cost, and each gradient method's variance times its cost."""

import functools

import pytest

import fastpa as fp
from benchmarks.timing import against, best_times
from fastpa._studies.papers.heidelberger import two_types

TABLE = "tails"

N = 10**7


def queue(servers, load=0.8):
    return fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=load * servers), servers=servers)


DESK = fp.Network(
    {"desk": fp.Station(fp.Exponential(mean=0.8), buffer=5)}, {"calls": fp.Open(fp.Exponential(mean=1), "desk")}
)
CASES = {
    "mean wait, M/M/3": (
        queue(3),
        "wait",
        "service.mean",
        ["ipa", "fpa", "finite_difference", "likelihood_ratio", "epa"],
    ),
    "P(wait > 3), M/M/3": (queue(3), fp.Tail("wait", 3), "service.mean", ["spa", "window", "finite_difference"]),
    "loss, M/M/1/6": (DESK, "loss[calls]", "desk.mean", ["likelihood_ratio", "spa", "epa", "finite_difference"]),
    "throughput, network II.3": (
        two_types(2, 0.9),
        "throughput[c2]",
        "q2.mean",
        ["likelihood_ratio", "epa", "finite_difference"],
    ),
}


@pytest.mark.parametrize("servers", [1, 8])
@pytest.mark.parametrize("measure", [fp.Tail("wait", 1), fp.Quantile("system_time", 0.99)], ids=str)
def test_a_tail_against_the_default_run(record, measure, servers):
    model, ratios = queue(servers), []
    for workers in 1, 2:
        default = functools.partial(fp.simulate, model, customers=N, rng=1, workers=workers)
        found = default(measures=[measure]).gradient(measure, "service.mean")
        assert (
            abs(found.value - fp.exact.steady_state(model).gradient(measure, "service.mean")) < 4 * found.standard_error
        )
        plain, ours = best_times(default, functools.partial(default, measures=[measure]), rounds=9)
        ratios.append(ours / plain)
    record(f"`{measure}`, M/M/{servers}", *(against(ratio, 3, at_most=True) for ratio in ratios))


@pytest.mark.parametrize("case", CASES)
def test_variance_times_cost(record, case):
    model, measure, parameter, methods = CASES[case]
    options = {"customers": 100_000, "replications": 100, "measures": [measure], "parameters": [parameter]}
    calls = [functools.partial(fp.simulate, model, method=name, rng=1, workers=1, **options) for name in methods]
    found, exact = [call().gradient(measure, parameter) for call in calls], fp.exact.steady_state(model)
    assert all(abs(each.value - exact.gradient(measure, parameter)) < 4 * each.standard_error for each in found)
    times = best_times(*calls, rounds=1)
    products = [each.standard_error**2 * seconds for each, seconds in zip(found, times, strict=True)]
    for name, each, seconds, product in zip(methods, found, times, products, strict=True):
        error = each.standard_error / abs(each.value)
        cells = f"{seconds / N * 1e9:.0f} ns", f"{error:.2%}", f"**{product / min(products):.1f}**"
        record(f"{case}, by `{name}`", *cells, table="methods")


@pytest.mark.parametrize("step", [0.02, 0.1])
def test_finite_steps_against_the_exact_difference(record, step):
    for method, model, measure, name in [
        ("fpa", queue(8), "wait", "service.mean"),
        ("epa", *CASES["throughput, network II.3"][:3]),
    ]:
        value = model.parameters[name]
        options = {"customers": 4 * 10**6, "parameters": [name], "step": step * value, "rng": 1}
        found = fp.simulate(model, method=method, **options).gradient(measure, name)
        if method == "fpa":  # on the same random numbers, so that only the approximation is left
            chord, error = fp.simulate(model, method="finite_difference", **options).gradient(measure, name).value, ""
        else:
            low, high = (fp.exact.steady_state(model.replace({name: value * (1 + h)}))[measure] for h in (-step, step))
            chord = (high - low) / (2 * step * value)
            error = f" ± {found.standard_error / abs(chord):.1%}"
        record(f"`{method}`, a step of {step:.0%}", f"{found.value / chord - 1:+.1%}{error}", table="steps")
