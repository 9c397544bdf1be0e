"""A study's settings and its finished replications, in memory and in a JSON file."""

import contextlib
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
    """The estimate of one replication. The file holds it as a list, in this order."""

    value: float
    standard_error: float
    degrees_of_freedom: int
    warned: bool


@dataclass(eq=False)
class Cell:
    """One method at one run length: the number of replications that it needs, and the estimates of those so far."""

    method: str
    customers: int
    replications: int
    trials: list[Trial] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        trials = [[None if math.isnan(x) else x for x in trial] for trial in self.trials]
        return {"method": self.method, "customers": self.customers, "replications": self.replications, "trials": trials}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Cell":
        trials = [
            Trial(float(value), math.nan if error is None else float(error), int(degrees_of_freedom), bool(warned))
            for value, error, degrees_of_freedom, warned in content["trials"]
        ]
        return cls(str(content["method"]), int(content["customers"]), int(content["replications"]), trials)


@dataclass(eq=False)
class Checkpoint:
    """The state of a study, from which it can be reported or resumed."""

    settings: dict[str, Any]  # all that the estimates depend on but the seed, as plain values
    entropy: list[int]  # the seed
    cells: list[Cell]
    reference: float | Cell  # the true value, or the replications that estimate it
    reference_method: str  # "exact", "given", or the method of those replications

    @property
    def all_cells(self) -> list[Cell]:
        return [*self.cells, self.reference] if isinstance(self.reference, Cell) else self.cells

    def save(self, file: File) -> None:
        content = {
            "format_version": FORMAT_VERSION,
            "kind": _KIND,
            "question": self.settings,
            "entropy": self.entropy,
            "cells": [cell.to_dict() for cell in self.cells],
            "reference": self.reference.to_dict() if isinstance(self.reference, Cell) else self.reference,
            "source": self.reference_method,
        }
        atomic_write.write_text(file, json.dumps(content) + "\n")

    @classmethod
    def load(cls, file: File) -> "Checkpoint":
        text = pathlib.Path(file).read_bytes()
        problem = "is not a study's checkpoint, or is damaged; name another file"
        with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError, OverflowError):
            content = json.loads(text)
            if content["kind"] == _KIND:
                if (version := content["format_version"]) == FORMAT_VERSION:
                    return cls._from_dict(content)
                problem = f"has format version {version}, and this fastpa reads {FORMAT_VERSION}; upgrade it"
        raise ValueError(f"{file} {problem}")

    @classmethod
    def _from_dict(cls, content: dict[str, Any]) -> "Checkpoint":
        settings, reference = dict(content["question"]), content["reference"]
        if missing := {"model", "measure", "parameter"} - settings.keys():
            raise KeyError(missing)
        return cls(
            settings=settings,
            entropy=[int(word) for word in content["entropy"]],
            cells=[Cell.from_dict(cell) for cell in content["cells"]],
            reference=Cell.from_dict(reference) if isinstance(reference, dict) else float(reference),
            reference_method=str(content["source"]),
        )
