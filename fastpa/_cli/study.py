"""`fastpa study`."""

import argparse
import dataclasses
from typing import Any

import fastpa as fp
from fastpa._cli import options, terminal
from fastpa._cli.options import Output, numbers
from fastpa._engines.registry import engine_of
from fastpa._io import specs
from fastpa.plot import _canvas


def add_command(commands: Any) -> None:
    add = options.new_command(
        commands,
        "study",
        _run,
        "measure an estimator's bias, variance, coverage and rate of convergence",
        "Run many replications at each of several run lengths, and compare the estimates with the true value.",
        options.DISTRIBUTION_HELP,
    )
    options.add_model(add)
    add("--measure", metavar="NAME", help="the measure to study (default: system_time, or the model's first measure)")
    add(
        "--parameter",
        metavar="NAME",
        help="study the derivative with respect to this, or with none the measure itself (default: the last parameter)",
    )
    add("--method", action="append", default=[], metavar="NAME,...", help="gradient methods to compare (default: auto)")
    add(
        "--customers",
        type=numbers,
        default=[10**3, 10**4, 10**5, 10**6],
        metavar="N,...",
        help="the run lengths (default: 1e3,1e4,1e5,1e6)",
    )
    add(
        "--replications",
        type=numbers,
        default=[100],
        metavar="N,...",
        help="the replications: one number for all run lengths, or one for each (default: 100)",
    )
    add("--reference", type=float, metavar="X", help="the true value (default: a closed form or an unbiased estimate)")
    add("--checkpoint", metavar="FILE", help="save progress in this file, and resume from it if it exists")
    add("--csv", metavar="FILE", help="also write the table as CSV")
    add("--plot", metavar="FILE", help="also save a picture of the convergence, as PNG, SVG or PDF")
    options.add_run(add, warmup=None)


def _run(given: argparse.Namespace) -> Output:
    outputs = {"--checkpoint": given.checkpoint, "--csv": given.csv, "--plot": given.plot}
    options.check_outputs({"the model": given.model}, outputs)
    if given.plot is not None:
        _canvas.check_file(given.plot)
    model = options.model(given)
    if given.parameter is None:
        parameter = list(model.parameters)[-1] if model.parameters else None
    else:
        parameter = None if given.parameter == "none" else given.parameter
    with terminal.progress_bar(" customers") as progress:
        study = fp.study(
            model,
            engine_of(model).usual_measure if given.measure is None else specs.measure(given.measure),
            parameter,
            customers=given.customers,
            replications=given.replications,
            method=options.split_commas(given.method) or "auto",
            reference=given.reference,
            step=given.step,
            checkpoint=given.checkpoint,
            rng=given.seed,
            progress=progress,
            **options.run_arguments(given),
        )
    if given.csv is not None:
        study.to_csv(given.csv)
    if given.plot is not None:
        fp.plot.study(study, file=given.plot)
    return Output(study.to_dict(), repr(dataclasses.replace(study, warnings=())))
