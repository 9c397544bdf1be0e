"""Pictures, drawn with matplotlib.

Each function returns its figure, and with `file=` also saves it, in the format that the name ends in. With `ax=` it
draws on those axes.
"""

from fastpa.plot._path import network, path
from fastpa.plot._study import study
from fastpa.plot._what_if import response, sensitivity

__all__ = ["network", "path", "response", "sensitivity", "study"]
