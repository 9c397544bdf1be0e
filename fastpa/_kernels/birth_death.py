"""A birth-and-death process in its two representations, with derivatives by IPA, likelihood ratios or EPA.

- `rates` is (states, 2): the birth rate and the death rate of each state. The parameters are numbered as the birth
  rates and then the death rates.
- `states` has the state of each of some replications, and is brought up to date.
- `exponentials` is (2, replications, n): unit exponential variates for the birth clock and the death clock.
- `cuts` divides the transitions into blocks: block b has those from `cuts[b]` to `cuts[b + 1]`.
- `times` is (replications, blocks, states, jet), and is added to: the time spent in each state, and then any
  derivatives of that time.

Any other array that a kernel changes has a row for each replication.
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
def _race(rates: Floats, state: int, exponentials: Floats, own: int, i: int) -> tuple[int, float]:
    """The kind of a replication's transition i and its holding time: the earlier of two exponential clocks."""
    to_birth = exponentials[BIRTH, own, i] / rates[state, BIRTH]
    to_death = exponentials[DEATH, own, i] / rates[state, DEATH]
    return DEATH if to_death < to_birth else BIRTH, min(to_birth, to_death)


@kernel
def race_afresh(rates: Floats, states: Integers, exponentials: Floats, cuts: Integers, times: Floats) -> None:
    """IPA as in section 5 of Heidelberger et al.: both clocks are drawn anew in every state.

    So a holding time depends only on the rate of the clock that rings first.
    """
    for own in range(len(states)):
        state = states[own]
        for block in range(len(cuts) - 1):
            spent = times[own, block]
            for i in range(cuts[block], cuts[block + 1]):
                kind, holding = _race(rates, state, exponentials, own, i)
                spent[state, 0] += holding
                if spent.shape[1] > 1:
                    spent[state, _column(rates, state, kind)] -= holding / rates[state, kind]
                state += 1 - 2 * kind
        states[own] = state


@kernel
def score(
    rates: Floats, states: Integers, exponentials: Floats, cuts: Integers, times: Floats, home: int, all_scores: Floats
) -> int:
    """The path of `race_afresh`, with each holding time weighted by the score function (the likelihood-ratio method).

    A row of scores is laid out as a jet, and holds those since the last visit to the regeneration state `home`.
    Returns the number of those visits.
    """
    cycles = 0
    for own in range(len(states)):
        state, scores = states[own], all_scores[own]
        for block in range(len(cuts) - 1):
            spent = times[own, block]
            for i in range(cuts[block], cuts[block + 1]):
                kind, holding = _race(rates, state, exponentials, own, i)
                occupancy = spent[state]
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
        states[own] = state
    return cycles


@kernel
def splice(
    rates: Floats,
    states: Integers,
    exponentials: Floats,
    cuts: Integers,
    times: Floats,
    seeds: Words,
    done: int,
    changed: Integers,
    factors: Floats,
    all_active: Floats,
) -> None:
    """The path of `race_afresh`, with perturbed paths cut and pasted from it (EPA), as in `network.weights`.

    Perturbed path k has `factors[k]` times the rate of the state and kind `changed[k]`, and has place 1 + k in a jet.
    There `active` is 0 while it waits for the nominal path to return to that state, and otherwise 1. A replication's
    seed and the number of transitions `done` so far select the uniform numbers by which it rejects transitions.
    """
    for own in range(len(states)):
        state, seed, active = states[own], seeds[own], all_active[own]
        for block in range(len(cuts) - 1):
            spent = times[own, block]
            for i in range(cuts[block], cuts[block + 1]):
                kind, holding = _race(rates, state, exponentials, own, i)
                uniform = uniform_at(seed, done + i)
                spent[state, 0] += holding
                for k in range(factors.size):
                    if changed[k, 0] == state:
                        speedup = max(factors[k], 1.0)
                        spent[state, 1 + k] += holding / speedup
                        active[1 + k] = uniform * speedup <= (factors[k] if changed[k, 1] == kind else 1.0)
                    else:
                        spent[state, 1 + k] += holding * active[1 + k]
                state += 1 - 2 * kind
        states[own] = state


@inline
def _complete(rates: Floats, state: int, work: Floats, spent: Floats) -> int:
    """Let the time pass until a server finishes its `work`, and return which does."""
    dies = work[DEATH, 0] * rates[state, BIRTH] < work[BIRTH, 0] * rates[state, DEATH] or not rates[state, BIRTH]
    kind = DEATH if dies else BIRTH
    rate, other_rate = rates[state, kind], rates[state, 1 - kind]
    own, other = work[kind], work[1 - kind]
    occupancy = spent[state]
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
    other[0] = max(other[0], 0.0)
    return kind


@kernel
def load_dependent(
    rates: Floats, states: Integers, exponentials: Floats, cuts: Integers, times: Floats, used: Integers, works: Floats
) -> None:
    """IPA with births and deaths as the completions of two load-dependent servers.

    Each server works off a unit exponential at the state's rate, and keeps its residual work when the other finishes
    first. A replication's `work` is (2, jet): those two residuals. `used` counts the variates that each server takes.
    """
    for own in range(len(states)):
        state, work = states[own], works[own]
        for block in range(len(cuts) - 1):
            spent = times[own, block]
            for _ in range(cuts[block], cuts[block + 1]):
                kind = _complete(rates, state, work, spent)
                work[kind, 0] = exponentials[kind, own, used[own, kind]]
                used[own, kind] += 1
                state += 1 - 2 * kind
        states[own] = state
