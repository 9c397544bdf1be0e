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
from fastpa._cli import terminal
from fastpa._estimation.table import render
from fastpa._files import specs
from fastpa._files.csv_trace import read_trace
from fastpa._models.model import Model

_QUEUE: dict[str, Any] = {"arrival": "exponential:mean=1", "service": "exponential:mean=1.6", "servers": 2}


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
        help="simulate a model file or a queue; by default M/M/2 at load 0.8",
        description="Estimate a model's steady state and its derivatives in every parameter.",
        epilog="A distribution is NAME:KEY=VALUE,... such as gamma:shape=2,scale=0.8. "
        f"Names: {', '.join(specs.KINDS)}. "
        "A list is written 0.9/0.1, and shift= adds a constant to any of them.",
    )
    simulate.set_defaults(command=_simulate)
    add = simulate.add_argument
    add("model", nargs="?", metavar="MODEL.toml", help="a queue, a line, a network or a birth-and-death process")
    add("--arrival", metavar="DISTRIBUTION", help=f"of a queue's gaps ({_QUEUE['arrival']})")
    add("--service", metavar="DISTRIBUTION", help=f"of its service times ({_QUEUE['service']})")
    add("--method", default="auto", metavar="NAME", help="how gradients are estimated (auto)")
    add("--customers", type=number, default=10**7, metavar="N", help="measured in each replication (1e7)")
    add("--replications", type=number, default=1, metavar="N", help="independent runs (1)")
    add("--seed", "--rng", type=int, metavar="N", help="for a run that can be repeated (a fresh one)")
    _add_shared(simulate, servers=None, warmup=None)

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


def _add_shared(parser: argparse.ArgumentParser, servers: int | None, warmup: int | None) -> None:
    add = parser.add_argument
    add(
        "--servers",
        type=number,
        default=servers,
        metavar="N",
        help=f"a number, or inf ({servers or _QUEUE['servers']})",
    )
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
        help=f"more to measure: {', '.join(_measures.NAMES[2:])}, a moment such as wait^2, "
        "or a line's or a network's busy, blocked or starved",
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


def _model(options: argparse.Namespace) -> Model:
    given = {name: getattr(options, name) for name in _QUEUE if getattr(options, name) is not None}
    if options.model is not None:
        if given:
            raise ValueError(f"--{next(iter(given))} cannot go with a model file; put it in {options.model}")
        return fp.load_model(options.model)
    queue = _QUEUE | given
    arrival, service = (specs.distribution(f"--{name}", queue[name]) for name in ("arrival", "service"))
    return fp.Queue(arrival, service, servers=queue["servers"])


def _simulate(options: argparse.Namespace) -> fp.Result:
    model = _model(options)
    with terminal.progress_bar(" customers") as progress:
        return fp.simulate(
            model,
            customers=options.customers,
            replications=options.replications,
            method=options.method,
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
