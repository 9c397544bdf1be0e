"""A `BirthDeath`, whose customers are its transitions."""

from collections.abc import Mapping

import numpy as np

from fastpa._arrays import Floats, Words
from fastpa._estimation.feeds import Feed
from fastpa._estimation.request import Request
from fastpa._estimation.results import Verdict
from fastpa._estimation.systems.base import System, chosen
from fastpa._kernels import birth_death
from fastpa._models.birth_death import BirthDeath
from fastpa._models.distributions import Exponential
from fastpa._models.sampler import Sampler

BLOCK = 2**15
_MOST_STATES = 500
_VERDICTS: dict[str, Verdict] = {
    "ipa": (
        False,
        "IPA on holding times does not see that a rate also changes which transition comes next, and can get the "
        "sign wrong (Heidelberger et al., section 5); use method='load_dependent' or finite_difference",
    ),
    "load_dependent": (
        True,
        "with load-dependent servers a birth and a death can trade places without a jump (Glasserman), and with "
        "births that never rise and deaths that never fall, no perturbation grows",
    ),
}
_AMPLIFIED = (
    "where births rise or deaths fall with the state, the load-dependent estimator multiplies its perturbations, and "
    "its gradients can be far outside their intervals; use finite_difference or fastpa.exact"
)


class BirthDeathSystem(System):
    def __init__(self, model: BirthDeath, request: Request, key: Words) -> None:
        request.check_method("load_dependent")
        states = len(model.births) + 1
        if states > _MOST_STATES and request.gradients:
            raise ValueError(
                f"every rate moves every state's probability, which is too much for {states} states (the limit is "
                f"{_MOST_STATES}); use gradients=False or fastpa.exact"
            )
        names = [f"probability[{k}]" for k in range(states)]
        self.model, self.title = model, f"A birth-and-death process on {states} states"
        self.measures = chosen(request, ["mean_state", *names], {"mean_state": ["mean_state"], "probability": names})
        self.method = "ipa" if request.method == "ipa" else "load_dependent"
        self.verdict = _VERDICTS[self.method]
        if self.method != "ipa" and (
            np.diff(model.births).max(initial=0) > 0 or np.diff(model.deaths).min(initial=0) < 0
        ):
            self.verdict, self.doubts = (None, _AMPLIFIED), (_AMPLIFIED,) * request.gradients
        self.rates = np.column_stack([[*model.births, 0.0], [0.0, *model.deaths]])
        self.width = 1 + 2 * (states - 1) * request.gradients
        self.feeds = [Feed.of(Exponential(mean=1), key, slot) for slot in range(2)]
        self.stretch = 2**27 // (20 + self.width)

    def walker(self, replication: int) -> "_Walker":
        return _Walker(self, replication)

    def verdicts(self, measure: str) -> Mapping[str, Verdict]:
        return dict.fromkeys(self.model.parameters, self.verdict)


class _Walker:
    ties, backlog = 0, 0.0

    def __init__(self, system: BirthDeathSystem, replication: int) -> None:
        self.system, self.replication, self.state = system, replication, 0
        self.used, self.work = np.zeros(2, np.int64), np.zeros((2, system.width))
        if system.method != "ipa":
            self.work[:, :1] = self._draw(1)
            self.used += 1

    def advance(self, customers: int) -> Floats:
        rates = self.system.rates
        times = np.zeros((len(rates), self.system.width))
        for start in range(0, customers, BLOCK):
            steps = min(BLOCK, customers - start)
            fresh, used = self._draw(steps), np.zeros(2, np.int64)
            if self.system.method == "ipa":
                self.state, used[:] = birth_death.race_afresh(rates, self.state, fresh[0], fresh[1], times), steps
            else:
                self.state = birth_death.run_down(rates, self.state, steps, fresh, used, self.work, times)
            self.used += used
        tops = np.vstack([(np.arange(len(rates))[:, None] * times).sum(axis=0), times])
        return np.stack([tops, np.broadcast_to(times.sum(axis=0), tops.shape)], axis=1)

    def _draw(self, size: int) -> Floats:
        pairs = zip(self.system.feeds, self.used.tolist(), strict=True)
        return np.array([feed.draw(self.replication, used, used + size, Sampler.scratch(size)) for feed, used in pairs])
