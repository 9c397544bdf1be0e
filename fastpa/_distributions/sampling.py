"""Draw any range of a random stream's variates, by inversion.

Each variate is the x with P(X > x) = U, for one uniform number U. So models that run on the same seed have common
random numbers, whatever their distributions.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastpa._distributions.families import Atoms, UnitExponential, UnitUniform
from fastpa._distributions.inverse_cdf_tables import tabulate, untabulated_share
from fastpa._distributions.law import Law
from fastpa._kernels import inverse_cdf, rng
from fastpa._util.arrays import Floats, Words, aligned, frozen


@dataclass(frozen=True, eq=False)
class Sampler:
    """A law with the tables of its quantile function, which are None if that is computed directly."""

    law: Law
    tables: Floats | None

    @classmethod
    def of(cls, law: Law) -> "Sampler":
        direct = isinstance(law.family, UnitExponential | UnitUniform | Atoms)
        return cls(law, None if direct else tabulate(law.family))

    def __reduce__(self) -> tuple[Any, ...]:
        """The tables are not pickled: another process builds them itself, once."""
        return Sampler.of, (self.law,)

    @property
    def untabulated_share(self) -> float:
        """The share of the variates that fall in no cell of the tables, and must come from the family itself."""
        return 0.0 if self.tables is None else untabulated_share(self.law.family)

    @staticmethod
    def scratch(size: int) -> Floats:
        """The work array that `draw` needs for up to `size` variates, aligned to a cache line."""
        length = (size // rng.CHUNK + 3) * rng.CHUNK
        return aligned(2 * length).reshape(2, length)

    def draw(
        self, key: Words, stream: int, start: int, stop: int, scratch: Floats, slopes: Floats | None = None
    ) -> Floats:
        """Variates `start` to `stop` of a stream, as a read-only view of `scratch`.

        Row k of `slopes` receives their derivatives in the family's k-th shape. It needs 3 spare entries at its end.
        """
        law = self.law
        n = stop - start
        chunk, skip = divmod(start, rng.CHUNK)
        buffer = scratch[0, : -(-(skip + n + 3) // rng.LANES) * rng.LANES]
        values = buffer[skip : skip + n]
        if isinstance(law.family, UnitExponential):
            rng.fill_exponential(key, stream, chunk, law.scale, buffer)
        elif law.lowest == law.highest:
            values[:] = law.lowest
            return frozen(values)
        else:
            rng.fill_uniform(key, stream, chunk, buffer)
            uniforms, values = values, scratch[1, :n]
            with np.errstate(all="ignore"):  # the recursion reports what is not finite
                self._invert(uniforms, [scratch[1]] if slopes is None else [scratch[1], *slopes])
        if law.shift:
            values += law.shift
            np.maximum(values, law.lowest, out=values)  # rounding must not leave the support
        return frozen(values)

    def at(self, tails: Floats) -> Floats:
        """A row of the quantiles with these upper-tail probabilities, then a row of derivatives for each shape."""
        n = len(tails)
        padded = np.full(n + 3, 0.5)
        curves = np.empty((1 + self.law.family.shapes, n + 3))
        padded[:n] = np.clip(tails, 2.0**-53, 1 - 2.0**-53)
        with np.errstate(all="ignore"):
            self._invert(padded[:n], list(curves))
        curves[0, :n] += self.law.shift
        return curves[:, :n]

    def _invert(self, uniforms: Floats, curves: list[Floats]) -> None:
        """Fill `curves[0]` with the scaled quantiles at `uniforms`, and the others with the family's derivatives."""
        n, family = len(uniforms), self.law.family
        factors = [self.law.scale] + [1.0] * (len(curves) - 1)
        if self.tables is None:
            np.multiply(family.quantiles(uniforms, True), factors[0], out=curves[0][:n])
            return
        missing = [
            inverse_cdf.evaluate(frozen(table), uniforms, n, factor, out)
            for table, factor, out in zip(self.tables, factors, curves, strict=False)
        ]
        if not missing[0]:
            return
        untabulated = np.flatnonzero(np.isnan(curves[0][:n]))
        for upper in (True, False):
            in_tail = untabulated[(uniforms[untabulated] < 0.5) == upper]
            if in_tail.size:
                p = uniforms[in_tail] if upper else 1 - uniforms[in_tail]
                exact = family.curves(p, upper) if len(curves) > 1 else [family.quantiles(p, upper)]
                for out, factor, values in zip(curves, factors, exact, strict=False):
                    out[in_tail] = factor * values
