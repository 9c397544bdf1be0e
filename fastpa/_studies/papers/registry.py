"""The papers that `fastpa reproduce` recomputes, by name."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fastpa._studies.papers import chan_closser, chan_schruben, heidelberger, overview, zhang_chan
from fastpa._studies.papers.rows import Row


class Paper(NamedTuple):
    title: str
    rows: Callable[[np.random.Generator], Iterator[Row]]


PAPERS = {
    "chan-closser": Paper(chan_closser.TITLE, chan_closser.rows),
    "chan-schruben": Paper(chan_schruben.TITLE, chan_schruben.rows),
    "zhang-chan": Paper(zhang_chan.TITLE, zhang_chan.rows),
    "heidelberger": Paper(heidelberger.TITLE, heidelberger.rows),
    "overview": Paper(overview.TITLE, overview.rows),
}


def reproduce(name: str, seed: int) -> list[Row]:
    """Recompute a paper's rows. Each paper has its own random stream, so it does not depend on the others."""
    return list(PAPERS[name].rows(np.random.default_rng([seed, list(PAPERS).index(name)])))
