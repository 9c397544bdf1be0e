"""`fastpa study`."""

import argparse
import dataclasses
from typing import Any

import fastpa as fp
from fastpa._cli import options, terminal
from fastpa._cli.options import Output, numbers
from fastpa._io import specs
from fastpa._methods import registry
from fastpa.plot import _canvas


def add_command(commands: Any) -> None:
    add = options.new_command(
        commands,
        "study",
        _run,
        "measure an estimator's bias, variance, coverage and rate of convergence",
        "Run a model many times at growing lengths, and hold the estimates against the true value.",
        options.DISTRIBUTION_HELP,
    )
    options.add_model(add)
    add("--measure", metavar="NAME", help="what is estimated (system_time, or the model's first measure)")
    add("--parameter", metavar="NAME", help="its derivative in this, or none for the measure itself (the last)")
    add("--method", action="append", default=[], metavar="NAME,...", help="one or more to compare (auto)")
    add("--customers", type=numbers, default=[10**3, 10**4, 10**5, 10**6], metavar="N,...", help="(1e3,1e4,1e5,1e6)")
    add("--replications", type=numbers, default=[100], metavar="N,...", help="runs at all lengths, or at each (100)")
    add("--reference", type=float, metavar="X", help="the true value (the closed form, or an unbiased estimate)")
    add("--checkpoint", metavar="FILE", help="save here as it goes, and go on from here if the file exists")
    add("--csv", metavar="FILE", help="also write the table here")
    add("--plot", metavar="FILE", help="also draw the convergence here, as PNG, SVG or PDF")
    options.add_run(add, warmup=None)


def _run(given: argparse.Namespace) -> Output:
    options.check_outputs(
        {"the model": given.model}, {f"--{name}": getattr(given, name) for name in ("checkpoint", "csv", "plot")}
    )
    if given.plot is not None:
        _canvas.check_file(given.plot)
    model, parameter = options.model(given), given.parameter
    if parameter in (None, "none"):
        parameter = [None, *model.parameters][-1 if parameter is None else 0]
    with terminal.progress_bar(" customers") as progress:
        found = fp.study(
            model,
            registry.usual_measure(model) if given.measure is None else specs.measure(given.measure),
            parameter,
            method=options.split_commas(given.method) or "auto",
            rng=given.seed,
            progress=progress,
            **{name: getattr(given, name) for name in ("customers", "replications", "reference", "step", "checkpoint")},
            **options.run_arguments(given),
        )
    if given.csv is not None:
        found.to_csv(given.csv)
    if given.plot is not None:
        fp.plot.study(found, file=given.plot)
    return Output(found.to_dict(), repr(dataclasses.replace(found, warnings=())))
