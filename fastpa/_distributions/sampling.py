"""Draw any part of a stream from a law, by inversion.

Every variate is the point whose upper tail has the probability of one uniform number. So models run
on one seed move together as closely as they can, whatever their distributions.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastpa._distributions.families import Atoms, UnitExponential, UnitUniform
from fastpa._distributions.inverse_cdf_tables import tabulate
from fastpa._distributions.law import Law
from fastpa._kernels import inverse_cdf, rng
from fastpa._util.arrays import Floats, Words, aligned, frozen


@dataclass(frozen=True, eq=False)
class Sampler:
    law: Law
    tables: Floats | None

    @classmethod
    def of(cls, law: Law) -> "Sampler":
        direct = isinstance(law.family, UnitExponential | UnitUniform | Atoms)
        return cls(law, None if direct else tabulate(law.family))

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process makes the tables itself, once."""
        return Sampler.of, (self.law,)

    @staticmethod
    def scratch(size: int) -> Floats:
        """Room for `draw` to make up to `size` variates in, starting on a cache line."""
        length = (size // rng.CHUNK + 3) * rng.CHUNK
        return aligned(2 * length).reshape(2, length)

    def draw(
        self, key: Words, stream: int, start: int, stop: int, scratch: Floats, slopes: Floats | None = None
    ) -> Floats:
        """Variates `start` to `stop` of a stream.

        Rows of `slopes`, with 3 entries to spare, receive the family's derivatives.
        """
        law, n = self.law, stop - start
        chunk, skip = divmod(start, rng.CHUNK)
        room = scratch[0, : -(-(skip + n + 3) // rng.LANES) * rng.LANES]
        values = room[skip : skip + n]
        if isinstance(law.family, UnitExponential):
            rng.fill_exponential(key, stream, chunk, law.scale, room)
        elif law.lowest == law.highest:
            values[:] = law.lowest
            return frozen(values)
        else:
            rng.fill_uniform(key, stream, chunk, room)
            uniforms, values = values, scratch[1, :n]
            with np.errstate(all="ignore"):  # the recursion reports what is not finite
                self._invert(uniforms, [scratch[1]] if slopes is None else [scratch[1], *slopes])
        if law.shift:
            values += law.shift
            np.maximum(values, law.lowest, out=values)  # rounding must not leave the support
        return frozen(values)

    def at(self, tails: Floats) -> Floats:
        """The variates that have these upper tails, and a row for each of the family's derivatives."""
        n = len(tails)
        padded, curves = np.full(n + 3, 0.5), np.empty((1 + self.law.family.shapes, n + 3))
        padded[:n] = np.clip(tails, 2.0**-53, 1 - 2.0**-53)
        with np.errstate(all="ignore"):
            self._invert(padded[:n], list(curves))
        curves[0, :n] += self.law.shift
        return curves[:, :n]

    def _invert(self, uniforms: Floats, curves: list[Floats]) -> None:
        """The first curve is scaled."""
        n, factors = len(uniforms), [self.law.scale, *[1.0] * (len(curves) - 1)]
        if self.tables is None:
            np.multiply(self.law.family.curves(uniforms, True)[0], factors[0], out=curves[0][:n])
            return
        missing = [
            inverse_cdf.evaluate(frozen(table), uniforms, n, factor, out)
            for table, factor, out in zip(self.tables, factors, curves, strict=False)
        ]
        if not missing[0]:
            return
        left = np.flatnonzero(np.isnan(curves[0][:n]))
        for upper in (True, False):
            part = left[(uniforms[left] < 0.5) == upper]
            if part.size:
                exact = self.law.family.curves(uniforms[part] if upper else 1 - uniforms[part], upper)
                for out, factor, values in zip(curves, factors, exact, strict=False):
                    out[part] = factor * values
