"""The types of arguments that many public calls share."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

# What `numpy.random.default_rng` takes. None draws fresh entropy.
Seed: TypeAlias = (
    int
    | Sequence[int]
    | NDArray[np.integer[Any]]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
) | None

# Called with the work that is done and the total.
Progress: TypeAlias = Callable[[int, int], object]


class DaskClient(Protocol):
    """The part of `distributed.Client` that fastpa uses."""

    def get_executor(self, **options: Any) -> Executor: ...

    def nthreads(self) -> Any: ...


# A number of threads, an executor or a Dask client. None takes all cores.
WorkersLike: TypeAlias = int | Executor | DaskClient | None


class ScipyFrozen(Protocol):
    """A frozen continuous distribution of `scipy.stats`, such as `scipy.stats.lognorm(0.5)`."""

    @property
    def dist(self) -> Any: ...
