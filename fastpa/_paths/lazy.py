"""A `cached_property` that takes no lock."""

import functools
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    lazy = functools.cached_property
else:

    class lazy(functools.cached_property):
        """Python 3.11's lock is shared by all instances, and costs more than many attributes of a short path do.

        As in later Pythons, two threads may both compute the value.
        """

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            value = instance.__dict__[self.attrname] = self.func(instance)
            return value
