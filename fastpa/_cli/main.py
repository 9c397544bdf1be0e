"""`fastpa simulate` and `fastpa replay`."""

import argparse
import json
import math
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import fastpa as fp
from fastpa import _arguments, _measures
from fastpa._cli import specs, terminal
from fastpa._estimation.table import render
from fastpa._files.csv_trace import read_trace


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def number(text: str) -> int | float:
    """An integer if it is written as one, so that no digit is lost. The library checks the rest."""
    try:
        return int(text)
    except ValueError:
        return math.inf if text == "unlimited" else float(text)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="fastpa", description=fp.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"fastpa {fp.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    simulate = commands.add_parser(
        "simulate",
        allow_abbrev=False,
        help="simulate a queue; by default M/M/2 at load 0.8",
        description="Estimate a queue's steady state and its derivatives in every parameter.",
        epilog="A distribution is NAME:KEY=VALUE,... such as gamma:shape=2,scale=0.8. "
        f"Names: {', '.join(specs.KINDS)}. "
        "A list is written 0.9/0.1, and shift= adds a constant to any of them.",
    )
    simulate.set_defaults(command=_simulate)
    add = simulate.add_argument
    add("--arrival", default="exponential:mean=1", metavar="DISTRIBUTION", help="of the gaps (%(default)s)")
    add("--service", default="exponential:mean=1.6", metavar="DISTRIBUTION", help="of the service times (%(default)s)")
    add("--customers", type=number, default=10**7, metavar="N", help="measured in each replication (1e7)")
    add("--replications", type=number, default=1, metavar="N", help="independent runs (1)")
    add("--seed", "--rng", type=int, metavar="N", help="for a run that can be repeated (a fresh one)")
    _add_shared(simulate, servers=2, warmup=None)

    replay = commands.add_parser(
        "replay",
        allow_abbrev=False,
        help="run a recorded trace from a CSV file",
        description="Measure a recorded trace on some servers, with derivatives.",
    )
    replay.set_defaults(command=_replay)
    add = replay.add_argument
    add("file", metavar="FILE", help="a CSV file with a header and one row per customer")
    add("--arrival", metavar="COLUMN", help="arrival times, as numbers or ISO 8601 timestamps (arrival)")
    add("--service", metavar="COLUMN", help="service times, in seconds if arrivals are timestamps (service)")
    add("--service-scale", type=float, default=1.0, metavar="X", help="multiply the service column by this (1)")
    _add_shared(replay, servers=1, warmup=0)
    return parser


def _add_shared(parser: argparse.ArgumentParser, servers: int, warmup: int | None) -> None:
    add = parser.add_argument
    add("--servers", type=number, default=servers, metavar="N", help="a number, or inf (%(default)s)")
    add(
        "--warmup",
        type=number,
        default=warmup,
        metavar="N",
        help=f"customers run before measuring starts ({'up to a tenth' if warmup is None else warmup})",
    )
    add(
        "--measures",
        action="append",
        default=[],
        metavar="NAME,...",
        help=f"more to measure: {', '.join(_measures.NAMES[2:])}, or a moment such as wait^2",
    )
    add(
        "--ties",
        choices=("join", "split"),
        default="join",
        help="whether an arrival just as a server frees joins its busy period (join)",
    )
    add("--workers", type=number, metavar="N", help="threads (all cores)")
    add("--json", action="store_true", help="print JSON instead of a table")


def _shared(options: argparse.Namespace) -> dict[str, Any]:
    measures = [specs.measure(text) for listed in options.measures for text in listed.split(",")]
    return {"warmup": options.warmup, "measures": measures, "ties": options.ties, "workers": options.workers}


def _simulate(options: argparse.Namespace) -> fp.Result:
    arrival, service = (
        specs.distribution("--arrival", options.arrival),
        specs.distribution("--service", options.service),
    )
    model = fp.Queue(arrival, service, servers=options.servers)
    with terminal.progress_bar(" customers") as progress:
        return fp.simulate(
            model,
            customers=options.customers,
            replications=options.replications,
            rng=options.seed,
            progress=progress,
            **_shared(options),
        )


def _replay(options: argparse.Namespace) -> fp.Result:
    scale, servers = (
        _arguments.positive("--service-scale", options.service_scale),
        _arguments.server_count(options.servers),
    )
    with terminal.progress_bar("B") as progress:
        arrivals, services = read_trace(options.file, options.arrival, options.service, progress)
    if not math.isfinite(float(services.max()) * scale):
        raise ValueError(f"--service-scale {scale} makes the service time {services.max()} overflow")
    with terminal.progress_bar(" customers") as progress:
        return fp.replay(arrivals, services * scale, servers=servers, progress=progress, **_shared(options))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    try:
        options = _parser().parse_args(arguments)
        with warnings.catch_warnings(), terminal.compile_notice():
            warnings.simplefilter("ignore", fp.ReliabilityWarning)  # the result carries them
            result = options.command(options).to_dict()
    except (TypeError, ValueError, MemoryError) as error:
        print(f"fastpa: error: {error}", file=sys.stderr)
        return 2
    print(
        json.dumps(result, indent=2, allow_nan=False) if options.json else render(result | {"warnings": []}), flush=True
    )
    for text in result["warnings"]:
        print(f"fastpa: warning: {text}", file=sys.stderr)
    return 0
