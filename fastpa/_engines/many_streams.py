"""Draw an input's variates for many short replications at once, with the bits that `InputStream.draw` gives."""

import numpy as np

from fastpa._distributions.families import UnitExponential
from fastpa._distributions.streams import InputStream
from fastpa._kernels import many_streams, rng
from fastpa._util.arrays import Floats

SPARE = 8  # columns, which a sampler may write past its end


def draw(stream: InputStream, replications: range, start: int, rows: Floats) -> None:
    """Fill a row with variates, and any others with their derivatives in the shapes, but for `SPARE` columns.

    One replication can `start` anywhere. Several start at 0, and each gets the same multiple of `rng.LANES`.
    """
    law, size = stream.sampler.law, rows.shape[1] - SPARE
    values = rows[0, :size]
    if len(replications) == 1:
        values[:] = stream.draw(replications[0], start, start + size, None, rows[1:])
        return
    numbers = np.fromiter(map(stream.number, replications), np.int64, len(replications))
    by_replication = values.reshape(len(replications), -1)
    if isinstance(law.family, UnitExponential):
        many_streams.fill_exponential(stream.key, numbers, law.scale, by_replication)
        if law.shift:
            values += law.shift
    elif law.is_constant:
        values[:] = law.lowest
    else:
        many_streams.fill_uniform(stream.key, numbers, by_replication)
        rows[:, :size] = stream.sampler.at(values)[: len(rows)]
    if law.shift:
        np.maximum(values, law.lowest, out=values)


def first_variates(stream: InputStream, replications: range, size: int) -> Floats:
    """Return a row for each replication, with at least its first `size` variates."""
    rows = np.empty((1, len(replications) * -(-size // rng.LANES) * rng.LANES + SPARE))
    draw(stream, replications, 0, rows)
    return rows[0, :-SPARE].reshape(len(replications), -1)
