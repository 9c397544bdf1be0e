"""A study's settings and its finished replications, in memory and in a JSON file."""

import contextlib
import json
import math
import pathlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fastpa._util import atomic_write, validation
from fastpa._util.atomic_write import File
from fastpa._util.repeatable import current_version

FORMAT_VERSION = 2
_KIND = "study checkpoint"


class Trial(NamedTuple):
    """The estimate of one replication. The file holds it as a list, in this order."""

    value: float
    standard_error: float
    degrees_of_freedom: int
    warned: bool
    consistent: bool | None  # the verdict on a derivative


@dataclass(eq=False)
class Cell:
    """One method at one run length: the number of replications that it needs, and the estimates of those so far."""

    method: str
    customers: int
    replications: int
    trials: list[Trial] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        trials = [[None if x is None or math.isnan(x) else x for x in trial] for trial in self.trials]
        return {"method": self.method, "customers": self.customers, "replications": self.replications, "trials": trials}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Cell":
        trials = [
            Trial(
                float(value),
                math.nan if error is None else float(error),
                int(degrees_of_freedom),
                bool(warned),
                None if consistent is None else bool(consistent),
            )
            for value, error, degrees_of_freedom, warned, consistent in content["trials"]
        ]
        return cls(str(content["method"]), int(content["customers"]), int(content["replications"]), trials)


@dataclass(eq=False)
class Checkpoint:
    """The state of a study, from which it can be reported or resumed."""

    settings: dict[str, Any]  # all that the estimates depend on but the seed, as plain values
    seed: int
    cells: list[Cell]
    reference: float | Cell  # the true value, or the replications that estimate it
    reference_method: str  # "exact", "given", or the method of those replications
    version: str | None = field(default_factory=current_version)  # of fastpa; None if several may have run the trials

    @property
    def entropy(self) -> list[int]:
        """What the replications' seeds are made from. It is the same however the study's seed was given."""
        return list(map(int, validation.stream_key(self.seed)))

    @property
    def all_cells(self) -> list[Cell]:
        return [*self.cells, self.reference] if isinstance(self.reference, Cell) else self.cells

    def save(self, file: File) -> None:
        content = {
            "format_version": FORMAT_VERSION,
            "kind": _KIND,
            "question": self.settings,
            "seed": self.seed,
            "version": self.version,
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
                if (version := content["format_version"]) in (1, FORMAT_VERSION):
                    return cls._from_dict(_migrated(content) if version == 1 else content)
                problem = f"has format version {version}, and this fastpa reads up to {FORMAT_VERSION}; upgrade it"
        raise ValueError(f"{file} {problem}")

    @classmethod
    def _from_dict(cls, content: dict[str, Any]) -> "Checkpoint":
        settings, reference = dict(content["question"]), content["reference"]
        if missing := {"model", "measure", "parameter"} - settings.keys():
            raise KeyError(missing)
        state = cls(
            settings=settings,
            seed=int(content["seed"]),
            cells=[Cell.from_dict(cell) for cell in content["cells"]],
            reference=Cell.from_dict(reference) if isinstance(reference, dict) else float(reference),
            reference_method=str(content["source"]),
            version=None if content["version"] is None else str(content["version"]),
        )
        if state.entropy != content["entropy"]:  # as when a tool has rounded the seed to a double
            raise ValueError("the seed does not give the entropy")
        return state


def _migrated(content: dict[str, Any]) -> dict[str, Any]:
    """Convert format 1, which had only the entropy for a seed, and no version or verdicts."""

    def with_verdicts(cell: dict[str, Any]) -> dict[str, Any]:
        return cell | {"trials": [[*trial, None] for trial in cell["trials"]]}

    reference = content["reference"]
    return content | {
        "seed": validation.seed_holding(np.array(content["entropy"], np.uint64)),
        "version": None,
        "cells": [with_verdicts(cell) for cell in content["cells"]],
        "reference": with_verdicts(reference) if isinstance(reference, dict) else reference,
    }
