"""What a result records so that its run can be repeated."""

import sys
from dataclasses import dataclass, field, replace
from typing import Any, Self


def current_version() -> str:
    """Look fastpa's version up without an import, since the package's root lies above every layer."""
    return str(sys.modules["fastpa"].__version__)


@dataclass(frozen=True, repr=False, kw_only=True)
class Repeatable:
    """A result with a seed and a version. Neither is compared, and a pickle that has neither takes the defaults."""

    seed: int | None = field(default=None, compare=False)
    version: str | None = field(default=None, compare=False)
    _prints_seed: bool = field(default=False, compare=False)

    def _with_seed(self, seed: int | None, *, printed: bool = False) -> Self:
        """Record the seed and this version. The seed is `printed` for a user who gave none."""
        return replace(self, seed=seed, version=current_version(), _prints_seed=printed)

    @property
    def _seed_note(self) -> str:
        """The end of a printed heading."""
        return f"; seed {self.seed}" if self._prints_seed else ""

    def _seed_and_version(self) -> dict[str, Any]:
        return {"seed": self.seed, "version": self.version}
