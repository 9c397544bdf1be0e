"""A birth-and-death process in its two representations, with their IPA derivatives, scores or splices.

`rates[k]` holds the birth and the death rate of state k, and parameters are numbered as the births and
then the deaths. `times[k]` is added to: the time spent in state k, and then its derivatives, if it has room
for them. Each kernel makes one transition for each of its unit exponentials, and returns the last state.
"""

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.rng import uniform_at
from fastpa._util.arrays import Floats, Integers, Words

BIRTH, DEATH = 0, 1


@inline
def _column(rates: Floats, state: int, kind: int) -> int:
    return 1 + state if kind == BIRTH else len(rates) - 1 + state


@inline
def _race(rates: Floats, state: int, fresh: Floats, i: int) -> tuple[int, float]:
    up, down = fresh[BIRTH, i] / rates[state, BIRTH], fresh[DEATH, i] / rates[state, DEATH]
    return DEATH if down < up else BIRTH, min(up, down)


@kernel
def race_afresh(rates: Floats, state: int, fresh: Floats, times: Floats) -> int:
    """Section 5 of Heidelberger et al.: two fresh clocks race in every state, and only the winner's rate counts."""
    for i in range(fresh.shape[1]):
        kind, stay = _race(rates, state, fresh, i)
        times[state, 0] += stay
        if times.shape[1] > 1:
            times[state, _column(rates, state, kind)] -= stay / rates[state, kind]
        state += 1 - 2 * kind
    return state


@kernel
def score(rates: Floats, state: int, fresh: Floats, home: int, scores: Floats, times: Floats) -> tuple[int, int]:
    """The same path, with each time weighted by the scores since the last visit `home`. Also returns those visits."""
    cycles = 0
    for i in range(fresh.shape[1]):
        (kind, stay), spent, kept = _race(rates, state, fresh, i), times[state], 1.0 * (state != home)
        cycles += state == home
        spent[0] += stay
        for k in range(1, scores.size):
            scores[k] *= kept
            spent[k] += scores[k] * stay
        for clock in BIRTH, DEATH:
            if rates[state, clock]:
                spent[_column(rates, state, clock)] -= stay * stay / 2
                scores[_column(rates, state, clock)] += (clock == kind) / rates[state, clock] - stay
        state += 1 - 2 * kind
    return state, cycles


@kernel
def splice(
    rates: Floats,
    state: int,
    fresh: Floats,
    seed: Words,
    done: int,
    changed: Integers,
    factors: Floats,
    active: Floats,
    times: Floats,
) -> int:
    """The same path, with others spliced from it as in `network_weights`: each has a factor on one state's rate."""
    for i in range(fresh.shape[1]):
        (kind, stay), uniform = _race(rates, state, fresh, i), uniform_at(seed[0], done + i)
        times[state, 0] += stay
        for k in range(factors.size):
            if changed[k, 0] == state:
                pace = max(factors[k], 1.0)
                times[state, 1 + k] += stay / pace
                active[1 + k] = uniform * pace <= (factors[k] if changed[k, 1] == kind else 1.0)
            else:
                times[state, 1 + k] += stay * active[1 + k]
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
