"""A birth-and-death process in its two representations, with derivatives by IPA, likelihood ratios or EPA.

- `rates` is (states, 2): the birth rate and the death rate of each state. The parameters are numbered as the birth
  rates and then the death rates.
- `exponentials` is (2, n): unit exponential variates for the birth clock and the death clock.
- `times` is (states, jet), and is added to: the time spent in each state, and then any derivatives of that time.

Each kernel starts in `state`, makes one transition for each column of `exponentials`, and returns the last state.
"""

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.rng import uniform_at
from fastpa._util.arrays import Floats, Integers, Words

BIRTH, DEATH = 0, 1


@inline
def _column(rates: Floats, state: int, kind: int) -> int:
    """Where a jet has the derivative in a state's birth or death rate."""
    return 1 + state if kind == BIRTH else len(rates) - 1 + state


@inline
def _race(rates: Floats, state: int, exponentials: Floats, i: int) -> tuple[int, float]:
    """The kind of transition i and its holding time: the earlier of two exponential clocks."""
    to_birth, to_death = exponentials[BIRTH, i] / rates[state, BIRTH], exponentials[DEATH, i] / rates[state, DEATH]
    return DEATH if to_death < to_birth else BIRTH, min(to_birth, to_death)


@kernel
def race_afresh(rates: Floats, state: int, exponentials: Floats, times: Floats) -> int:
    """IPA as in section 5 of Heidelberger et al.: both clocks are drawn anew in every state.

    So a holding time depends only on the rate of the clock that rings first.
    """
    for i in range(exponentials.shape[1]):
        kind, holding = _race(rates, state, exponentials, i)
        times[state, 0] += holding
        if times.shape[1] > 1:
            times[state, _column(rates, state, kind)] -= holding / rates[state, kind]
        state += 1 - 2 * kind
    return state


@kernel
def score(rates: Floats, state: int, exponentials: Floats, home: int, scores: Floats, times: Floats) -> tuple[int, int]:
    """The path of `race_afresh`, with each holding time weighted by the score function (the likelihood-ratio method).

    `scores` is laid out as a jet, and holds the scores since the last visit to the regeneration state `home`. Also
    returns the number of those visits.
    """
    cycles = 0
    for i in range(exponentials.shape[1]):
        kind, holding = _race(rates, state, exponentials, i)
        occupancy = times[state]
        kept = 1.0 * (state != home)
        cycles += state == home
        occupancy[0] += holding
        for k in range(1, scores.size):
            scores[k] *= kept
            occupancy[k] += scores[k] * holding
        for clock in BIRTH, DEATH:
            if rates[state, clock]:
                occupancy[_column(rates, state, clock)] -= holding * holding / 2
                scores[_column(rates, state, clock)] += (clock == kind) / rates[state, clock] - holding
        state += 1 - 2 * kind
    return state, cycles


@kernel
def splice(
    rates: Floats,
    state: int,
    exponentials: Floats,
    seed: Words,
    done: int,
    changed: Integers,
    factors: Floats,
    active: Floats,
    times: Floats,
) -> int:
    """The path of `race_afresh`, with perturbed paths cut and pasted from it (EPA), as in `network.weights`.

    Perturbed path k has `factors[k]` times the rate of the state and kind `changed[k]`, and has column 1 + k of
    `times`. `active[1 + k]` is 0 while it waits for the nominal path to return to that state, and otherwise 1.
    `seed[0]` and the number of transitions `done` so far select the uniform numbers by which it rejects transitions.
    """
    for i in range(exponentials.shape[1]):
        kind, holding = _race(rates, state, exponentials, i)
        uniform = uniform_at(seed[0], done + i)
        times[state, 0] += holding
        for k in range(factors.size):
            if changed[k, 0] == state:
                speedup = max(factors[k], 1.0)
                times[state, 1 + k] += holding / speedup
                active[1 + k] = uniform * speedup <= (factors[k] if changed[k, 1] == kind else 1.0)
            else:
                times[state, 1 + k] += holding * active[1 + k]
        state += 1 - 2 * kind
    return state


@kernel
def load_dependent(
    rates: Floats, state: int, steps: int, exponentials: Floats, used: Integers, work: Floats, times: Floats
) -> int:
    """IPA over `steps` transitions, with births and deaths as the completions of two load-dependent servers.

    Each server works off a unit exponential at the state's rate, and keeps its residual work when the other finishes
    first. `work` is (2, jet): those two residuals. `used` counts the variates that are taken from each row of
    `exponentials`.
    """
    for _ in range(steps):
        dies = work[DEATH, 0] * rates[state, BIRTH] < work[BIRTH, 0] * rates[state, DEATH] or not rates[state, BIRTH]
        kind = DEATH if dies else BIRTH
        rate, other_rate = rates[state, kind], rates[state, 1 - kind]
        own, other = work[kind], work[1 - kind]
        occupancy = times[state]
        holding = own[0] / rate
        inverse = 1.0 / rate
        if own.size > 1:
            own[_column(rates, state, kind)] -= holding
            if other_rate:
                other[_column(rates, state, 1 - kind)] -= holding
        for k in range(own.size):
            change = own[k] * inverse
            occupancy[k] += change
            other[k] -= change * other_rate
            own[k] = 0.0
        own[0], other[0] = exponentials[kind, used[kind]], max(other[0], 0.0)
        used[kind] += 1
        state += 1 - 2 * kind
    return state
