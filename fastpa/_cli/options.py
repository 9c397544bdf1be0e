"""The options that several commands share."""

import argparse
import json
import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import fastpa as fp
from fastpa._io import specs
from fastpa._models.base import Model

AddArgument = Callable[..., object]  # a parser's `add_argument`

_DEFAULT_QUEUE: dict[str, Any] = {"arrival": "exponential:mean=1", "service": "exponential:mean=1.6", "servers": 2}
DISTRIBUTION_HELP = (
    f"A distribution is NAME:KEY=VALUE,... such as gamma:shape=2,scale=0.8. Names: {', '.join(specs.DISTRIBUTIONS)}. "
    "A list is written 0.9/0.1, and shift= adds a constant to any distribution."
)
_MEASURES_HELP = (
    "measures besides the model's default ones, such as throughput, utilization, queue_length, in_system, "
    "busy_period_customers or busy_period_length, or in a line or a network busy, blocked or starved. Name a station "
    "or a class in brackets, as in wait[cpu] or wait[0]. For a moment write wait[cpu]^2, for a tail probability "
    "wait[cpu]:tail=1, for a quantile system_time[web]:quantile=0.99, and for second derivatives "
    "wait:derivative=PARAMETER"
)


class Output(NamedTuple):
    """A command's output: JSON values, which may include "warnings", the same as text, and the exit status."""

    content: dict[str, Any]
    text: str
    status: int = 0

    def as_json(self) -> str:
        return json.dumps(self.content, indent=2, allow_nan=False)


def number(text: str) -> int | float:
    """Parse a number, keeping an integer exact. The library checks its range."""
    try:
        return int(text)
    except ValueError:
        return math.inf if text == "unlimited" else float(text)


def share(text: str) -> float:
    """Parse a fraction such as 0.001, or a percentage such as 0.1%."""
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def numbers(text: str) -> list[int | float]:
    return [number(part) for part in text.split(",")]


def split_commas(given: list[str]) -> list[str]:
    """The items of an option that may be repeated, or hold several items with commas between them."""
    return [part.strip() for text in given for part in text.split(",")]


def new_command(
    commands: Any,
    name: str,
    run: Callable[[argparse.Namespace], Output],
    summary: str,
    description: str,
    epilog: str | None = None,
) -> AddArgument:
    """Add a command to argparse's subparsers, and return the function that adds its arguments."""
    parser: argparse.ArgumentParser = commands.add_parser(
        name, allow_abbrev=False, help=summary, description=description, epilog=epilog
    )
    parser.set_defaults(command=run)
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    return parser.add_argument


def add_model(add: AddArgument) -> None:
    add("model", nargs="?", metavar="MODEL.toml", help="a queue, a line, a network or a birth-and-death process")
    for name, times in ("arrival", "interarrival times"), ("service", "service times"):
        add(f"--{name}", metavar="DISTRIBUTION", help=f"a queue's {times} (default: {_DEFAULT_QUEUE[name]})")
    add("--servers", type=number, metavar="N", help=f"a queue's servers, or inf (default: {_DEFAULT_QUEUE['servers']})")
    add("--step", type=float, metavar="X", help="the step of a finite-step method (default: smaller for longer runs)")
    add("--seed", "--rng", type=int, metavar="N", help="the seed, such as a result's (default: a fresh one, printed)")


def model(options: argparse.Namespace) -> Model:
    given = {name: getattr(options, name) for name in _DEFAULT_QUEUE if getattr(options, name) is not None}
    if options.model is not None:
        if given:
            raise ValueError(f"--{next(iter(given))} cannot be used with a model file; put it in {options.model}")
        return fp.load_model(options.model)
    queue = _DEFAULT_QUEUE | given
    arrival, service = (specs.distribution(f"--{name}", queue[name]) for name in ("arrival", "service"))
    return fp.Queue(arrival, service, servers=queue["servers"])


def add_run(add: AddArgument, warmup: int | None) -> None:
    default = "at most a tenth of --customers" if warmup is None else warmup
    add("--warmup", type=number, default=warmup, metavar="N", help=f"customers to discard first (default: {default})")
    add(
        "--ties",
        choices=("join", "split"),
        default="join",
        help="whether an arrival just as a server frees joins its busy period or starts a new one (default: join)",
    )
    add("--workers", type=number, metavar="N", help="the number of threads (default: one for each core)")


def run_arguments(options: argparse.Namespace) -> dict[str, Any]:
    return {"warmup": options.warmup, "ties": options.ties, "workers": options.workers}


def add_measures(add: AddArgument) -> None:
    add("--method", default="auto", metavar="NAME", help="the gradient method, such as ipa (default: auto)")
    add("--measures", action="append", default=[], metavar="NAME,...", help=_MEASURES_HELP)


def measure_arguments(options: argparse.Namespace) -> dict[str, Any]:
    return {"measures": [specs.measure(text) for text in split_commas(options.measures)], "method": options.method}


def check_outputs(inputs: dict[str, str | None], outputs: dict[str, str | None]) -> None:
    """Fail before the run if an output has no folder, or would replace an input or another output."""
    seen = {option: file for option, file in inputs.items() if file is not None}
    for option, file in outputs.items():
        if file is None:
            continue
        if os.path.isdir(file) or not os.path.isdir(os.path.dirname(os.path.abspath(file))):
            raise ValueError(f"{option} {file} must name a file in a folder that exists")
        for other, taken in seen.items():
            if _same_file(file, taken):
                raise ValueError(f"{option} {file} would replace {other}; name another file")
        seen[option] = file


def _same_file(first: str, second: str) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)
