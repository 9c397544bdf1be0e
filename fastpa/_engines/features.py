"""The features that an engine declares of its model, and that each gradient method says whether it can handle."""

from collections.abc import Iterable
from enum import Enum

from fastpa._distributions.base import Distribution


class Feature(Enum):
    """Each value reads as the object of "needs" or of "cannot handle"."""

    __hash__ = object.__hash__  # an Enum's own is a Python function

    # Forms of a model, which a method may need.
    FCFS_QUEUE = "a Queue"
    NETWORK_FORM = "a Queue, a Line or a Network"
    BIRTH_DEATH = "a BirthDeath"

    # Complications. A method refuses each one that it does not list.
    RECORDED_TIMES = "a trace, whose times have no known distribution"
    SCHEDULE = "a schedule of servers"
    NON_EXPONENTIAL = "non-exponential times (every time must be Exponential)"
    ATOMS = "a time without a density"
    NARROW_DENSITY = "a time that is nearly constant"
    SEVERAL_SERVERS = "several servers at a station"
    SPEEDS = "servers with speeds"
    ROUTING = "several stations, or feedback"
    SEVERAL_CLASSES = "several classes"
    CLOSED_CLASS = "a closed class"
    LOSS = "customers who are lost"
    NON_MONOTONE_RATES = "births that rise with the state, or deaths that fall"
    USER_EVENTS = "the events of an EventGraph"


FORMS = frozenset({Feature.FCFS_QUEUE, Feature.NETWORK_FORM, Feature.BIRTH_DEATH})
GENERAL_TIMES = frozenset({Feature.NON_EXPONENTIAL, Feature.ATOMS, Feature.NARROW_DENSITY})
# What the network's kernel runs with weights, apart from the distributions.
NETWORK_FEATURES = frozenset(
    {Feature.SEVERAL_SERVERS, Feature.SPEEDS, Feature.ROUTING, Feature.SEVERAL_CLASSES, Feature.CLOSED_CLASS}
    | {Feature.LOSS}
)


def declared(present: dict[Feature, bool], inputs: Iterable[Distribution] = ()) -> frozenset[Feature]:
    """Return the features that are marked as present, with those of the inputs' distributions."""
    laws = [each._law for each in inputs]
    of_inputs = {
        Feature.NON_EXPONENTIAL: not all(law.rate for law in laws),
        Feature.ATOMS: any(law.has_atoms for law in laws),
        Feature.NARROW_DENSITY: any(not law.rate and law.narrow_spread for law in laws),
    }
    return frozenset(feature for feature, is_present in (of_inputs | present).items() if is_present)
