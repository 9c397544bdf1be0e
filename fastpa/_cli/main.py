"""Parse a command line, run its command, and print the output."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import fastpa as fp
from fastpa._cli import replay, reproduce, simulate, study, terminal


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="fastpa", description=fp.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"fastpa {fp.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in simulate, replay, study, reproduce:
        module.add_command(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    terminal.tolerate_any_encoding()
    try:
        options = _parser().parse_args(arguments)
        with warnings.catch_warnings(), terminal.compile_notice():
            warnings.simplefilter("ignore", fp.ReliabilityWarning)  # the result carries them
            output = options.command(options)
        print(output.as_json() if options.json else output.text, flush=True)
    except (TypeError, ValueError, MemoryError, ImportError, OSError) as error:
        print(f"fastpa: error: {error}", file=sys.stderr)
        return 2
    for text in output.content.get("warnings", ()):
        print(f"fastpa: warning: {text}", file=sys.stderr)
    return int(output.status)
