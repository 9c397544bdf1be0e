"""The class that release 0.1 pickled in a short `Path`. Only `pickle` creates it."""

from typing import NamedTuple

from fastpa._paths.recursion import Recursion
from fastpa._util.arrays import Floats, Integers


class Short(NamedTuple):
    inputs: Floats  # a row of arrival times and a row of service times
    recursion: Recursion
    wait: Floats
    U: Integers
    V: Integers
    tie_count: int
