"""A `BirthDeath`, whose customers are its transitions."""

from collections.abc import Mapping

import numpy as np

from fastpa._distributions.named import Exponential
from fastpa._distributions.sampling import Sampler
from fastpa._distributions.streams import Feed
from fastpa._engines.job import System, chosen
from fastpa._engines.request import Request
from fastpa._kernels import birth_death
from fastpa._methods import epa, likelihood_ratio, steps
from fastpa._models.birth_death import BirthDeath
from fastpa._stats.results import Verdict
from fastpa._util.arrays import Floats, Words

BLOCK = 2**15
_MOST_STATES = 500
_VERDICTS: dict[str, Verdict] = {
    "ipa": (
        False,
        "IPA on holding times does not see that a rate also changes which transition comes next, and can get the "
        "sign wrong (Heidelberger et al., section 5); use method='auto'",
    ),
    "load_dependent": (
        True,
        "with load-dependent servers a birth and a death can trade places without a jump (Glasserman), and with "
        "births that never rise and deaths that never fall, no perturbation grows",
    ),
    "likelihood_ratio": likelihood_ratio.CONSISTENT,
    "epa": epa.CHORD,
}
_AMPLIFIED = (
    "where births rise or deaths fall with the state, the load-dependent estimator multiplies its perturbations, and "
    "its gradients can be far outside their intervals; use method='auto'"
)


def is_monotone(model: BirthDeath) -> bool:
    return bool(np.diff(model.births).max(initial=0) <= 0 <= np.diff(model.deaths).min(initial=0))


class BirthDeathSystem(System):
    def __init__(self, model: BirthDeath, request: Request, key: Words) -> None:
        states = len(model.births) + 1
        if states > _MOST_STATES and request.gradients:
            raise ValueError(
                f"every rate moves every state's probability, which is too much for {states} states (the limit is "
                f"{_MOST_STATES}); use gradients=False or fastpa.exact"
            )
        names = [f"probability[{k}]" for k in range(states)]
        self.model, self.title, self.key = model, f"A birth-and-death process on {states} states", key
        self.measures = chosen(request, ["mean_state", *names], {"mean_state": ["mean_state"], "probability": names})
        self.method, self.verdict = request.method, _VERDICTS[request.method]
        self.parameters = tuple(model.parameters) * request.gradients
        self.rates = np.column_stack([[*model.births, 0.0], [0.0, *model.deaths]])
        self.width = 1 + len(self.parameters)
        if self.method == "load_dependent" and not is_monotone(model):
            self.verdict = None, _AMPLIFIED
        elif self.method == "likelihood_ratio":  # it regenerates in the state that is left most often
            logs = np.cumsum(np.append(0.0, np.log(model.births) - np.log(model.deaths)))
            self.home = int((logs + np.log(self.rates.sum(axis=1))).argmax())
        elif self.method == "epa":
            self._splice(request)
        self.feeds = [Feed.of(Exponential(mean=1), key, slot) for slot in range(2)]
        self.stretch = 2**27 // (20 + self.width)

    def _splice(self, request: Request) -> None:
        self.parameters, self.steps = request.parameters, {name: request.steps[name] for name in request.parameters}
        births, known, self.width = len(self.rates) - 1, self.model.parameters, 1 + 2 * len(self.parameters)
        numbers = np.repeat([list(known).index(name) for name in self.parameters], 2)
        self.changed = np.column_stack([numbers % births + numbers // births, numbers // births])
        sides = (
            (name, other) for name, step in self.steps.items() for other in steps.either_side(self.model, name, step)
        )
        self.factors = np.array([other.parameters[name] / known[name] for name, other in sides])

    def walker(self, replication: int) -> "_Walker":
        return _Walker(self, replication)

    def verdicts(self, measure: str) -> Mapping[str, Verdict]:
        return dict.fromkeys(self.parameters, self.verdict)

    def notes(self, walker: "_Walker") -> Floats:
        return np.append(walker.cycles, walker.elapsed)

    def doubt(self, notes: Floats) -> str | None:
        if self.method == "likelihood_ratio":
            return likelihood_ratio.few_cycles(notes[0])
        if self.method == "epa":
            return epa.mostly_waiting(notes[1:])
        return _AMPLIFIED if self.verdict[1] == _AMPLIFIED else None


class _Walker:
    ties, backlog, longest_clock = 0, 0.0, 0.0

    def __init__(self, system: BirthDeathSystem, replication: int) -> None:
        self.system, self.replication, self.state, self.cycles = system, replication, 0, 0
        self.used, self.work = np.zeros(2, np.int64), np.zeros((2, system.width))
        self.elapsed = np.zeros(system.width)
        if system.method == "load_dependent":
            self.work[:, :1] = self._draw(1)
            self.used += 1
        else:  # the lanes' weights
            self.work[0, : None if system.method == "epa" else 1] = 1.0

    def advance(self, customers: int) -> Floats:
        times = np.zeros((len(self.system.rates), self.system.width))
        for start in range(0, customers, BLOCK):
            self._block(min(BLOCK, customers - start), times)
        self.elapsed += times.sum(axis=0)
        tops = np.vstack([(np.arange(len(times))[:, None] * times).sum(axis=0), times])
        return np.stack([tops, np.broadcast_to(times.sum(axis=0), tops.shape)], axis=1)

    def _block(self, size: int, times: Floats) -> None:
        system, rates, fresh, used = self.system, self.system.rates, self._draw(size), np.full(2, size)
        if system.method == "ipa":
            self.state = birth_death.race_afresh(rates, self.state, fresh, times)
        elif system.method == "likelihood_ratio":
            self.state, cycles = birth_death.score(rates, self.state, fresh, system.home, self.work[0], times)
            self.cycles += cycles
        elif system.method == "epa":
            draws = epa.seed(system.key, self.replication), int(self.used[0])
            lanes = system.changed, system.factors, self.work[0]
            self.state = birth_death.splice(rates, self.state, fresh, *draws, *lanes, times)
        else:
            used[:] = 0
            self.state = birth_death.run_down(rates, self.state, size, fresh, used, self.work, times)
        self.used += used

    def _draw(self, size: int) -> Floats:
        pairs = zip(self.system.feeds, self.used.tolist(), strict=True)
        return np.array([feed.draw(self.replication, used, used + size, Sampler.scratch(size)) for feed, used in pairs])
