"""The overview's algorithms for a link and for a line, its M/M/1 result, and its example of IPA's failure."""

from collections.abc import Iterator

import numpy as np

import fastpa as fp
from fastpa._studies.papers.rows import Row

TITLE = "The overview of perturbation analysis for discrete event dynamic systems"


def _link_ipa(path: fp.Path, *, reset_count: bool) -> float:
    """The algorithm of section 2.2, for the derivative in a constant that is added to every service time."""
    total = count = 0
    for idle_next in [*(path.arrival[1:] > path.finish[:-1]), True]:
        count += 1
        total += count
        count *= not (idle_next and reset_count)
    return total / len(path)


def rows(rng: np.random.Generator) -> Iterator[Row]:
    path = fp.solve(interarrivals=rng.exponential(1, 200), services=rng.exponential(0.6, 200))
    duals, garbled = path.gradient("system_time").service, "step 1.4 must reset both sums when the link goes idle"
    yield Row(
        "Section 2.2",
        "dT/dγ",
        _link_ipa(path, reset_count=False),
        _link_ipa(path, reset_count=True),
        duals.sum(),
        erratum=garbled,
    )

    lengths = fp.Affine(fp.Exponential(mean=400), shift=100)
    link = fp.Queue(fp.Exponential(mean=1), fp.Affine(lengths, scale=0.001, shift=0.1))
    result, exact = fp.simulate(link, rng=rng), fp.exact.steady_state(link)
    for quantity, name in ("dT/dθ of a link", "service.scale"), ("dT/dγ of a link", "service.shift"):
        yield Row(
            "Section 2.2", quantity, None, exact.gradient("system_time", name), result.gradient("system_time", name)
        )

    theta, busy, square = 0.5, "busy_period_customers", fp.Moment("busy_period_length", 2)
    model = fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=theta))
    result, exact = (
        fp.simulate(model, measures=[busy, "busy_period_length", square], rng=rng),
        fp.exact.steady_state(model),
    )
    printed = {
        "system_time": theta / (1 - theta),
        "busy_period_length": theta / (1 - theta),
        square: 2 * theta**2 / (1 - theta) ** 3,
    }
    for measure, formula in printed.items():
        yield Row("Equation 41", str(measure), formula, exact[measure], result[measure])  # type: ignore[index]
    yield Row(
        "Equation 42",
        "dT/dθ",
        1 / (1 - theta) ** 2,
        exact.gradient("system_time", "service.mean"),
        result.gradient("system_time", "service.mean"),
    )

    line = fp.Line([fp.Exponential(mean=1), fp.Exponential(mean=1.2)], buffers=2)
    found, known = fp.simulate(line, rng=rng), fp.exact.steady_state(line)
    yield Row("Section 4.1", "throughput", None, known["throughput"], found["throughput"])
    for name in line.parameters:
        yield Row(
            "Section 4.1",
            f"d throughput / d {name}",
            None,
            known.gradient("throughput", name),
            found.gradient("throughput", name),
        )

    nudged = path.perturb(path.tolerance(service=path.service).high / 2, service=path.service)
    change = np.count_nonzero(nudged.U) - np.count_nonzero(path.U)
    yield Row("Section 5", "dβ/dθ by IPA", 0, exact.gradient(busy, "service.mean"), change, biased=True)
    yield Row(
        "Section 5.1", "dβ/dθ by SPA", None, exact.gradient(busy, "service.mean"), result.gradient(busy, "service.mean")
    )
