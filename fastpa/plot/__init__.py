"""Pictures of sample paths and studies, drawn with matplotlib.

Each function returns its figure. `file=` also saves it, in the format of the name's suffix, and `ax=` gives existing
axes to draw on.
"""

from fastpa.plot._path import network, path
from fastpa.plot._study import study
from fastpa.plot._what_if import response, sensitivity

__all__ = ["network", "path", "response", "sensitivity", "study"]
