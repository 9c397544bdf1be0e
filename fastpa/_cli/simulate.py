"""`fastpa simulate`."""

import argparse
from typing import Any

import fastpa as fp
from fastpa._cli import options, terminal
from fastpa._cli.options import Output, number
from fastpa._stats.table import render


def add_command(commands: Any) -> None:
    add = options.new_command(
        commands,
        "simulate",
        _run,
        "simulate a model file or a queue; by default M/M/2 at load 0.8",
        "Estimate a model's steady state and its derivatives in every parameter.",
        options.DISTRIBUTION_HELP,
    )
    options.add_model(add)
    add("--customers", type=number, default=10**7, metavar="N", help="measured in each replication (1e7)")
    add("--replications", type=number, default=1, metavar="N", help="independent runs (1)")
    add("--parameters", action="append", default=[], metavar="NAME,...", help="those to differentiate in (all)")
    options.add_measures(add)
    options.add_run(add, warmup=None)


def output(result: fp.Result) -> Output:
    content = result.to_dict()
    return Output(content, render(content | {"warnings": []}))


def _run(given: argparse.Namespace) -> Output:
    model, asked = options.model(given), options.measure_arguments(given) | options.run_arguments(given)
    asked |= {"parameters": options.split_commas(given.parameters) or None, "step": given.step, "rng": given.seed}
    with terminal.progress_bar(" customers") as progress:
        return output(
            fp.simulate(model, customers=given.customers, replications=given.replications, progress=progress, **asked)
        )
