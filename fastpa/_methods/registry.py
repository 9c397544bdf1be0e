"""All gradient methods. A name may stand for several, each for other models."""

from fastpa._engines.base import Engine
from fastpa._methods.base import Method
from fastpa._methods.epa import Epa
from fastpa._methods.finite_difference import FiniteDifference
from fastpa._methods.fpa import Fpa
from fastpa._methods.importance_sampling.method import IMPORTANCE_SAMPLING
from fastpa._methods.likelihood_ratio import LikelihoodRatio
from fastpa._methods.load_dependent import LoadDependent
from fastpa._methods.pathwise import IPA, SPA, WINDOW
from fastpa._methods.spa.loss import LossSpa

# In the order in which "auto" tries them. It passes over those that only ever give a chord, and
# importance sampling declines, since a run of a given length keeps to the model's own path.
METHODS: tuple[Method, ...] = (
    IPA,
    SPA,
    WINDOW,
    LoadDependent(),
    LikelihoodRatio(),
    LossSpa(),
    FiniteDifference(),
    Epa(),
    Fpa(),
    IMPORTANCE_SAMPLING,
)
NAMES = tuple(dict.fromkeys(["auto", *(method.name for method in METHODS)]))
TAKING_A_STEP = tuple(method.name for method in METHODS if method.takes_step)


def usable(engine: Engine) -> list[Method]:
    return [method for method in METHODS if not method.refusal(engine)]


def named(name: object, engine: Engine) -> Method:
    """Return the method of this name for a model, or raise a ValueError that says why there is none."""
    methods = usable(engine)
    for method in methods:
        if isinstance(name, str) and method.name == name:
            return method
    choices = ", ".join(map(repr, dict.fromkeys(["auto", *(method.name for method in methods)])))
    refusals = [f"; {each.refusal(engine)}" for each in METHODS if isinstance(name, str) and each.name == name]
    raise ValueError(f"method must be one of {choices} here, got {name!r}{''.join(refusals)}")
