"""The examples and tables of five papers, recomputed."""

from collections.abc import Callable, Iterator

import numpy as np

from fastpa._studies.papers import chan_closser, chan_schruben, heidelberger, overview, zhang_chan
from fastpa._studies.papers.rows import Row

PAPERS: dict[str, tuple[str, Callable[[np.random.Generator], Iterator[Row]]]] = {
    module.__name__.rpartition(".")[2].replace("_", "-"): (module.TITLE, module.rows)
    for module in (chan_closser, chan_schruben, zhang_chan, heidelberger, overview)
}


def reproduce(name: str, seed: int) -> list[Row]:
    """A paper's rows, which do not depend on which other papers are asked for."""
    return list(PAPERS[name][1](np.random.default_rng([seed, list(PAPERS).index(name)])))
