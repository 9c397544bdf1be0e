"""The options that several commands share."""

import argparse
import json
import math
import os
from typing import Any, NamedTuple

import fastpa as fp
from fastpa._io import specs
from fastpa._measures import names
from fastpa._models.base import Model

_DEFAULT_QUEUE: dict[str, Any] = {"arrival": "exponential:mean=1", "service": "exponential:mean=1.6", "servers": 2}
DISTRIBUTION_HELP = (
    f"A distribution is NAME:KEY=VALUE,... such as gamma:shape=2,scale=0.8. Names: {', '.join(specs.DISTRIBUTIONS)}. "
    "A list is written 0.9/0.1, and shift= adds a constant to any of them."
)


class Output(NamedTuple):
    """What a command has to say: as plain values with any "warnings", as text, and as its exit status."""

    content: dict[str, Any]
    text: str
    status: int = 0

    def as_json(self) -> str:
        return json.dumps(self.content, indent=2, allow_nan=False)


def number(text: str) -> int | float:
    """An integer if it is written as one, so that no digit is lost. The library checks the rest."""
    try:
        return int(text)
    except ValueError:
        return math.inf if text == "unlimited" else float(text)


def numbers(text: str) -> list[int | float]:
    return [number(part) for part in text.split(",")]


def split_commas(given: list[str]) -> list[str]:
    """An option that may be repeated, or hold commas."""
    return [part.strip() for text in given for part in text.split(",")]


def new_command(commands: Any, name: str, run: Any, summary: str, description: str, epilog: str | None = None) -> Any:
    """Add a command, and return its `add_argument`."""
    parser = commands.add_parser(name, allow_abbrev=False, help=summary, description=description, epilog=epilog)
    parser.set_defaults(command=run)
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    return parser.add_argument


def add_model(add: Any) -> None:
    add("model", nargs="?", metavar="MODEL.toml", help="a queue, a line, a network or a birth-and-death process")
    add("--arrival", metavar="DISTRIBUTION", help=f"of a queue's gaps ({_DEFAULT_QUEUE['arrival']})")
    add("--service", metavar="DISTRIBUTION", help=f"of its service times ({_DEFAULT_QUEUE['service']})")
    add("--servers", type=number, metavar="N", help=f"a number, or inf ({_DEFAULT_QUEUE['servers']})")
    add("--step", type=float, metavar="X", help="for the methods that take a finite one (it shrinks as the run grows)")
    add("--seed", "--rng", type=int, metavar="N", help="for a run that can be repeated (a fresh one)")


def model(options: argparse.Namespace) -> Model:
    given = {name: getattr(options, name) for name in _DEFAULT_QUEUE if getattr(options, name) is not None}
    if options.model is not None:
        if given:
            raise ValueError(f"--{next(iter(given))} cannot go with a model file; put it in {options.model}")
        return fp.load_model(options.model)
    queue = _DEFAULT_QUEUE | given
    arrival, service = (specs.distribution(f"--{name}", queue[name]) for name in ("arrival", "service"))
    return fp.Queue(arrival, service, servers=queue["servers"])


def add_run(add: Any, warmup: int | None) -> None:
    usual = "up to a tenth" if warmup is None else warmup
    add("--warmup", type=number, default=warmup, metavar="N", help=f"customers run before measuring starts ({usual})")
    add(
        "--ties",
        choices=("join", "split"),
        default="join",
        help="whether an arrival just as a server frees joins its busy period (join)",
    )
    add("--workers", type=number, metavar="N", help="threads (all cores)")


def run_arguments(options: argparse.Namespace) -> dict[str, Any]:
    return {"warmup": options.warmup, "ties": options.ties, "workers": options.workers}


def add_measures(add: Any) -> None:
    add("--method", default="auto", metavar="NAME", help="how gradients are estimated (auto)")
    add(
        "--measures",
        action="append",
        default=[],
        metavar="NAME,...",
        help=f"more to measure: {', '.join(names.NAMES[2:])}, a moment such as wait^2, wait:tail=1, "
        "system_time:quantile=0.99, wait:derivative=PARAMETER, or a line's or a network's busy, blocked or starved",
    )


def measure_arguments(options: argparse.Namespace) -> dict[str, Any]:
    return {"measures": [specs.measure(text) for text in split_commas(options.measures)], "method": options.method}


def check_outputs(inputs: dict[str, str | None], outputs: dict[str, str | None]) -> None:
    """Fail before the work if a file could not be written, or would replace another that the command uses."""
    seen = {option: file for option, file in inputs.items() if file is not None}
    for option, file in ((option, file) for option, file in outputs.items() if file is not None):
        if os.path.isdir(file) or not os.path.isdir(os.path.dirname(os.path.abspath(file))):
            raise ValueError(f"{option} {file} must name a file in a folder that exists")
        for other, taken in seen.items():
            both = os.path.exists(file) and os.path.exists(taken)
            if os.path.samefile(file, taken) if both else os.path.realpath(file) == os.path.realpath(taken):
                raise ValueError(f"{option} {file} would replace {other}; name another file")
        seen[option] = file
