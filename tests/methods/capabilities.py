"""The table of models, measures and methods, read from their declarations.

`python -m tests.methods.capabilities` writes it into docs/methods.md.
"""

import pathlib
import re

import fastpa as fp
from fastpa._engines.queue.scheduled import ScheduledTraceEngine
from fastpa._engines.queue.trace import TraceEngine
from fastpa._engines.registry import engine_of
from fastpa._measures.mean import Mean
from fastpa._methods import registry
from fastpa._paths.trace import Trace
from fastpa._stats.verdicts import Code
from tests.support import graphs
from tests.support.models import exponential, station

PAGE = pathlib.Path(__file__).parents[2] / "docs" / "methods.md"
METHODS = registry.NAMES[1:]
_WORDS = {
    Code.CONSISTENT: "yes",
    Code.CHORD: "chord",
    Code.BIASED: "biased",
    Code.UNTESTED: "if confirmed",
    Code.UNSUPPORTED: "",
}


def _open(**options):
    return fp.Open(fp.Exponential(rate=0.3), "s", **options)


# An example of each kind, with exponential times, and a parameter of its service times.
MODELS = {
    "`Queue`": (fp.Queue(exponential(1), exponential(0.6)), "service.mean"),
    "`Line` of single servers": (
        fp.Line([exponential(0.5), exponential(0.4)], buffers=1, arrival=exponential(1)),
        "service[1].mean",
    ),
    "`Network`, one class with feedback": (
        fp.Network({"s": station(1)}, {"c": _open(routing={"s": {"s": 0.5}})}),
        "s.mean",
    ),
    "`Network`, priorities": (fp.Network({"s": station(1)}, {"c": _open(priority=1), "d": _open()}), "s.mean"),
    "`Network`, one server with loss": (fp.Network({"s": station(2.5, buffer=2)}, {"c": _open()}), "s.mean"),
    "`BirthDeath`": (fp.BirthDeath([1, 1], [1.5, 2]), "deaths[0]"),
    "`EventGraph`": (graphs.queue(), "service.mean"),
}
TRACES = {"A trace": 1, "A trace under a `Schedule`": fp.Schedule(1, {10**9: 2})}


def engine_for(label):
    """The engine of a row of the table, and the parameter that the row is about."""
    if label in MODELS:
        return engine_of(MODELS[label][0]), MODELS[label][1]
    trace, servers = Trace.of([0.0, 1.0], None, [1.0, 1.0]), TRACES[label]
    return (TraceEngine if servers == 1 else ScheduledTraceEngine)(trace, servers), "service.scale"


def measures_of(engine, parameter):
    """Every statistic of every observable that the engine accepts."""
    found = []
    for name, each in engine.observables.items():
        if each.owner is None and name in engine.groups:  # another name of a class's time
            continue
        found.append(Mean(name))
        for kind, argument in (fp.Moment, 2), (fp.Tail, 1.0), (fp.Quantile, 0.9), (fp.Derivative, parameter):
            try:
                found.append(engine.measures([kind(name, argument)])[-1])
            except ValueError:
                continue
    return found


def verdict(engine, name, measure, parameter):
    """The verdict of the method with this name, or None if it refuses the model."""
    for method in registry.usable(engine):
        if method.name == name:
            return method.supports(engine, measure, parameter)
    return None


def chosen_by_auto(engine, measure, parameter):
    verdicts = ((each.name, each.supports(engine, measure, parameter)) for each in registry.METHODS)
    return next((name for name, found in verdicts if found.is_promising), None)


def _described(engine, measures):
    """Name a row's measures, with the statistics that apply to the same observables together."""
    means = [engine.observables[each.measure] for each in measures if isinstance(each, Mean)]
    parts = [f"`{name}`" for name in dict.fromkeys(each.quantity for each in means)]
    if len(means) == sum(isinstance(each, Mean) for each in measures_of(engine, "")):
        parts = ["all means"]
    elif len(parts) > 4:
        parts = ["means not named elsewhere"]
    subjects, statistics = {}, {}
    for measure in measures:
        if not isinstance(measure, Mean):
            subjects.setdefault(type(measure).__name__, {})[_subject(engine.observables[measure.measure])] = None
    for statistic, each in subjects.items():
        statistics.setdefault("times" if len(each) > 1 else next(iter(each)), []).append(f"`{statistic}`")
    others = [f"{', '.join(names)} of {subject}" for subject, names in statistics.items()]
    return "; ".join(filter(None, [", ".join(parts), *others]))


def _subject(observable):
    if observable.is_busy_period:
        return "busy periods"
    if observable.owner is None:
        return "times"
    return "a class's times" if observable.owner in ("c", "d") else "a station's times"


def table():
    lines = [f"| model | measures | {' | '.join(f'`{name}`' for name in METHODS)} |", "|---" * (2 + len(METHODS)) + "|"]
    for label in [*list(MODELS)[:1], *TRACES, *list(MODELS)[1:]]:
        engine, parameter = engine_for(label)
        rows = {}
        for measure in sorted(measures_of(engine, parameter), key=lambda each: not isinstance(each, Mean)):
            cells = []
            for name in METHODS:
                found = verdict(engine, name, measure, parameter)
                word = "" if found is None else _WORDS.get(found.code, "unproven")
                cells.append(f"**{word}**" if name == chosen_by_auto(engine, measure, parameter) else word)
            rows.setdefault(tuple(cells), []).append(measure)
        for k, (cells, measures) in enumerate(rows.items()):
            lines.append(f"| {'' if k else label} | {_described(engine, measures)} | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def with_table(page):
    return re.sub(r"(<!-- capabilities -->\n\n)(\|.*\n)*", lambda found: found[1] + table(), page)


if __name__ == "__main__":
    PAGE.write_text(with_table(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
