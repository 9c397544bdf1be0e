"""The overview's algorithms for a link and for a line, its M/M/1 result, IPA's failure, and SPA, EPA and FPA."""

from collections.abc import Iterator

import numpy as np

import fastpa as fp
from fastpa._studies.papers.heidelberger import CHAIN
from fastpa._studies.papers.rows import Row, exact_chord

TITLE = "The overview of perturbation analysis for discrete event dynamic systems"


def _link_ipa(path: fp.Path, *, reset_count: bool) -> float:
    """The IPA algorithm of section 2.2, for the derivative in a constant that is added to every service time.

    As printed, it does not reset its count of the customers in the busy period.
    """
    total = count = 0
    for ends_busy_period in [*(path.arrival[1:] > path.finish[:-1]), True]:
        count += 1
        total += count
        if ends_busy_period and reset_count:
            count = 0
    return total / len(path)


def rows(rng: np.random.Generator) -> Iterator[Row]:
    path = fp.solve(interarrivals=rng.exponential(1, 200), services=rng.exponential(0.6, 200))
    printed, corrected = _link_ipa(path, reset_count=False), _link_ipa(path, reset_count=True)
    erratum = "step 1.4 must reset both sums when the link goes idle"
    yield Row("Section 2.2", "dT/dγ", printed, corrected, path.gradient("system_time").service.sum(), erratum=erratum)

    lengths = fp.Affine(fp.Exponential(mean=400), shift=100)
    link = fp.Queue(fp.Exponential(mean=1), fp.Affine(lengths, scale=0.001, shift=0.1))
    result, exact = fp.simulate(link, rng=rng), fp.exact.steady_state(link)
    for quantity, name in ("dT/dθ of a link", "service.scale"), ("dT/dγ of a link", "service.shift"):
        slope = exact.gradient("system_time", name)
        yield Row("Section 2.2", quantity, None, slope, result.gradient("system_time", name))

    theta = 0.5
    served = "busy_period_customers"  # the paper's β
    second_moment = fp.Moment("busy_period_length", 2)
    model = fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=theta))
    result = fp.simulate(model, measures=[served, "busy_period_length", second_moment], rng=rng)
    exact = fp.exact.steady_state(model)
    formulas: dict[str | fp.Moment, float] = {
        "system_time": theta / (1 - theta),
        "busy_period_length": theta / (1 - theta),
        second_moment: 2 * theta**2 / (1 - theta) ** 3,
    }
    for measure, formula in formulas.items():
        yield Row("Equation 41", str(measure), formula, exact[measure], result[measure])
    slope = exact.gradient("system_time", "service.mean")
    yield Row("Equation 42", "dT/dθ", 1 / (1 - theta) ** 2, slope, result.gradient("system_time", "service.mean"))

    line = fp.Line([fp.Exponential(mean=1), fp.Exponential(mean=1.2)], buffers=2)
    line_result, line_exact = fp.simulate(line, rng=rng), fp.exact.steady_state(line)
    yield Row("Section 4.1", "throughput", None, line_exact["throughput"], line_result["throughput"])
    for name in line.parameters:
        slope = line_exact.gradient("throughput", name)
        yield Row("Section 4.1", f"d throughput / d {name}", None, slope, line_result.gradient("throughput", name))

    # A change within the tolerance merges no busy periods, so IPA sees no change in their number.
    perturbed = path.perturb(path.tolerance(service=path.service).high / 2, service=path.service)
    change = np.count_nonzero(perturbed.U) - np.count_nonzero(path.U)
    slope = exact.gradient(served, "service.mean")
    yield Row("Section 5", "dβ/dθ by IPA", 0, slope, change, biased=True)
    yield Row("Section 5.1", "dβ/dθ by SPA", None, slope, result.gradient(served, "service.mean"))
    yield from _finite_steps(rng)


def _finite_steps(rng: np.random.Generator) -> Iterator[Row]:
    """Sections 5.2 and 5.3 print no numbers. Their methods are held to the exact slope over a finite step."""
    # EPA is said to work on a Markov chain where IPA does not. Here IPA has the wrong sign (Heidelberger et al., 5.5).
    result = fp.simulate(CHAIN, method="epa", parameters=["births[2]"], step=0.3, customers=4 * 10**6, rng=rng)
    exact = exact_chord(CHAIN, "probability[0]", "births[2]", 0.3)
    yield Row("Section 5.2", "Δπ0/Δλ2 of a chain by EPA", None, exact, result.gradient("probability[0]", "births[2]"))

    # FPA lets adjacent events trade places. These steps are so large that IPA's tangent is a tenth or more too low.
    for servers in 1, 2:
        model, step = fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=servers / 2), servers=servers), servers / 5
        result = fp.simulate(model, method="fpa", parameters=["service.mean"], step=step, rng=rng)
        exact, found = (
            exact_chord(model, "system_time", "service.mean", step),
            result.gradient("system_time", "service.mean"),
        )
        yield Row("Section 5.3", f"ΔT/Δθ of M/M/{servers} by FPA", None, exact, found)
