"""`fastpa replay`."""

import argparse
import math
from typing import Any

import fastpa as fp
from fastpa import _arguments
from fastpa._cli import options, simulate, terminal
from fastpa._cli.options import Output, number
from fastpa._files.csv_trace import read_trace


def define(commands: Any) -> None:
    summary = "run a recorded trace from a CSV file"
    add = options.command(
        commands, "replay", _run, summary, "Measure a recorded trace on some servers, with derivatives."
    )
    add("file", metavar="FILE", help="a CSV file with a header and one row per customer")
    add("--arrival", metavar="COLUMN", help="arrival times, as numbers or ISO 8601 timestamps (arrival)")
    add("--service", metavar="COLUMN", help="service times, in seconds if arrivals are timestamps (service)")
    add("--service-scale", type=float, default=1.0, metavar="X", help="multiply the service column by this (1)")
    add("--servers", type=number, default=1, metavar="N", help="a number, or inf (1)")
    options.add_measures(add)
    options.add_run(add, warmup=0)


def _run(given: argparse.Namespace) -> Output:
    scale, servers = _arguments.positive("--service-scale", given.service_scale), _arguments.server_count(given.servers)
    asked = options.measures(given) | options.run(given)
    with terminal.progress_bar("B") as progress:
        arrivals, services = read_trace(given.file, given.arrival, given.service, progress)
    if not math.isfinite(float(services.max()) * scale):
        raise ValueError(f"--service-scale {scale} makes the service time {services.max()} overflow")
    with terminal.progress_bar(" customers") as progress:
        return simulate.output(fp.replay(arrivals, services * scale, servers=servers, progress=progress, **asked))
