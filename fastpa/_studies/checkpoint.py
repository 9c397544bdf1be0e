"""What a study asks and what it has found so far, in memory and in its file."""

import json
import math
import pathlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fastpa._util import atomic_write
from fastpa._util.atomic_write import File

FORMAT_VERSION = 1
_KIND = "study checkpoint"


class Trial(NamedTuple):
    """One run's estimate."""

    value: float
    standard_error: float
    degrees_of_freedom: int
    warned: bool


@dataclass(eq=False)
class Cell:
    """The runs of one method at one length."""

    method: str
    customers: int
    replications: int
    trials: list[Trial] = field(default_factory=list)


@dataclass(eq=False)
class Ledger:
    """`question` has all that the trials depend on, as plain values. The reference is a number or a cell of its own."""

    question: dict[str, Any]
    entropy: list[int]
    cells: list[Cell]
    reference: float | Cell
    source: str  # of the reference: "exact", "given", or its cell's method

    @property
    def every_cell(self) -> list[Cell]:
        return [*self.cells, self.reference] if isinstance(self.reference, Cell) else self.cells

    def save(self, file: File) -> None:
        def plain(cell: Cell) -> dict[str, Any]:
            return vars(cell) | {"trials": [[None if x != x else x for x in trial] for trial in cell.trials]}

        reference = plain(self.reference) if isinstance(self.reference, Cell) else self.reference
        content = vars(self) | {"cells": list(map(plain, self.cells)), "reference": reference}
        atomic_write.write_text(file, json.dumps({"format_version": FORMAT_VERSION, "kind": _KIND, **content}) + "\n")

    @classmethod
    def load(cls, file: File) -> "Ledger":
        def cell(plain: dict[str, Any]) -> Cell:
            trials = [
                Trial(float(value), math.nan if error is None else float(error), int(freedom), bool(warned))
                for value, error, freedom, warned in plain["trials"]
            ]
            return Cell(str(plain["method"]), int(plain["customers"]), int(plain["replications"]), trials)

        text = pathlib.Path(file).read_bytes()
        try:
            content = json.loads(text)
            version = content["format_version"]
            if content["kind"] == _KIND and version == FORMAT_VERSION:
                reference, question = content["reference"], dict(content["question"])
                question |= {name: question[name] for name in ("model", "measure", "parameter")}
                return cls(
                    question,
                    list(map(int, content["entropy"])),
                    list(map(cell, content["cells"])),
                    cell(reference) if isinstance(reference, dict) else float(reference),
                    str(content["source"]),
                )
        except (ValueError, KeyError, TypeError, RecursionError, OverflowError):
            content = {}
        if content.get("kind") == _KIND:
            raise ValueError(f"{file} has format version {version}, and this fastpa reads {FORMAT_VERSION}; upgrade it")
        raise ValueError(f"{file} is not a study's checkpoint, or is damaged; name another file")
