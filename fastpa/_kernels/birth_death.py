"""A birth-and-death process in its two representations, each with its IPA derivatives.

`rates[k]` holds the birth and the death rate of state k, and parameters are numbered as the births and
then the deaths. `times[k]` is added to: the time spent in state k, and then its derivatives, if it has room
for them. Each kernel makes one transition for each of its unit exponentials, and returns the last state.
"""

from fastpa._arrays import Floats, Integers
from fastpa._kernels.compiling import inline, kernel

BIRTH, DEATH = 0, 1


@inline
def _column(rates: Floats, state: int, kind: int) -> int:
    return 1 + state if kind == BIRTH else len(rates) - 1 + state


@kernel
def race_afresh(rates: Floats, state: int, births: Floats, deaths: Floats, times: Floats) -> int:
    """Section 5 of Heidelberger et al.: two fresh clocks race in every state, and only the winner's rate counts."""
    for i in range(births.size):
        up, down = births[i] / rates[state, BIRTH], deaths[i] / rates[state, DEATH]
        kind, stay = DEATH if down < up else BIRTH, min(up, down)
        times[state, 0] += stay
        if times.shape[1] > 1:
            times[state, _column(rates, state, kind)] -= stay / rates[state, kind]
        state += 1 - 2 * kind
    return state


@kernel
def run_down(rates: Floats, state: int, steps: int, fresh: Floats, used: Integers, work: Floats, times: Floats) -> int:
    """Two load-dependent servers: each works off a unit exponential at the state's rate, and the loser of a
    race keeps what it has left. `work` holds those two amounts with their derivatives, and the rows of `fresh`
    the next ones, of which `used` have been taken."""
    for _ in range(steps):
        dies = work[DEATH, 0] * rates[state, BIRTH] < work[BIRTH, 0] * rates[state, DEATH] or not rates[state, BIRTH]
        kind = DEATH if dies else BIRTH
        rate, other_rate = rates[state, kind], rates[state, 1 - kind]
        own, other, spent = work[kind], work[1 - kind], times[state]
        stay, inverse = own[0] / rate, 1.0 / rate
        if own.size > 1:
            own[_column(rates, state, kind)] -= stay
            if other_rate:
                other[_column(rates, state, 1 - kind)] -= stay
        for k in range(own.size):
            change = own[k] * inverse
            spent[k] += change
            other[k] -= change * other_rate
            own[k] = 0.0
        own[0], other[0] = fresh[kind, used[kind]], max(other[0], 0.0)
        used[kind] += 1
        state += 1 - 2 * kind
    return state
