"""`fastpa simulate`."""

import argparse
from typing import Any

import fastpa as fp
from fastpa._cli import options, terminal
from fastpa._cli.options import Output, number, share
from fastpa._stats.table import render


def add_command(commands: Any) -> None:
    add = options.new_command(
        commands,
        "simulate",
        _run,
        "simulate a model file or a queue; by default M/M/2 at load 0.8",
        "Estimate a model's steady-state measures and their derivatives with respect to its parameters.",
        options.DISTRIBUTION_HELP,
    )
    options.add_model(add)
    add(
        "--customers",
        type=number,
        metavar="N",
        help="customers per replication (default: 1e7), or a cap on them with --precision",
    )
    add(
        "--precision",
        type=share,
        metavar="SHARE",
        help="run until every 95%% half-width is within this share of its value, such as 0.1%% or 0.001",
    )
    add(
        "--controls",
        action=argparse.BooleanOptionalAction,
        help="whether means get control variates (default: only with --precision)",
    )
    add("--replications", type=number, default=1, metavar="N", help="independent replications (default: 1)")
    add(
        "--parameters",
        action="append",
        default=[],
        metavar="NAME,...",
        help="the parameters of the gradient (default: all)",
    )
    options.add_measures(add)
    options.add_run(add, warmup=None)


def output(result: fp.Result) -> Output:
    """A result's output. Its text has no warnings, since those go to standard error."""
    content = result.to_dict()
    return Output(content, render(content | {"warnings": []}, result._seed_note))


def _run(given: argparse.Namespace) -> Output:
    with terminal.progress_bar(" customers") as progress:
        result = fp.simulate(
            options.model(given),
            customers=10**7 if given.customers is None and given.precision is None else given.customers,
            precision=given.precision,
            controls=given.controls,
            replications=given.replications,
            parameters=options.split_commas(given.parameters) or None,
            step=given.step,
            rng=given.seed,
            progress=progress,
            **options.measure_arguments(given),
            **options.run_arguments(given),
        )
    return output(result)
