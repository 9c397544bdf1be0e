"""Open pickles that name a private module which has since moved.

Release 0.1 pickled each object under the module that defined it. `pickle` imports that module and looks the class up
in it, so each old name is served by a stand-in that forwards the look-up. Nothing else imports these modules.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# Stands for a module whose objects are only loaded to be thrown away, since `_util.pickling` builds them anew.
_DISCARDED = ""
# Each old module, and the module that now holds its classes. "fastpa" stands for the public names.
_MOVED = {
    "fastpa._clock": "fastpa._util.clock",
    "fastpa._columns": "fastpa._util.columns",
    "fastpa._estimation": "fastpa",
    "fastpa._estimation.differences": "fastpa",
    "fastpa._estimation.effects": "fastpa",
    "fastpa._estimation.results": "fastpa",
    "fastpa._interval": "fastpa",
    "fastpa._models.distribution": "fastpa",
    "fastpa._models.distributions": "fastpa",
    "fastpa._models.families": _DISCARDED,
    "fastpa._models.graph": "fastpa",
    "fastpa._models.graph_code": _DISCARDED,
    "fastpa._models.graph_parts": "fastpa",
    "fastpa._models.law": _DISCARDED,
    "fastpa._models.scipy_distribution": "fastpa._distributions.scipy_adapter",
    "fastpa._paths.changes": "fastpa",
    "fastpa._paths.changes.curve": "fastpa",
    "fastpa._paths.changes.edits": "fastpa._paths.what_if.edits",
    "fastpa._paths.changes.error_bound": "fastpa",
    "fastpa._paths.changes.lateness": "fastpa",
    "fastpa._paths.changes.patches": "fastpa._paths.what_if.patches",
    "fastpa._paths.changes.tolerance": "fastpa",
    "fastpa._paths.line_path": "fastpa._paths.line",
    "fastpa._paths.line_wiring": "fastpa._paths.line_layout",
    "fastpa._paths.tree": "fastpa",
    "fastpa._studies.objective": "fastpa",
    "fastpa._studies.sweeps": "fastpa",
}
# The private classes in those modules that have a new name.
_RENAMED = {"Plant": "LineLayout"}


class _Discarded:
    """Takes any attributes."""


class _DiscardedTuple(tuple[object, ...]):
    """Takes the fields of any named tuple."""

    def __new__(cls, *fields: object) -> "_DiscardedTuple":
        return super().__new__(cls, fields)


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        def find_class(name: str) -> object:
            if name.startswith("__"):
                raise AttributeError(name)
            if _MOVED[module.__name__] == _DISCARDED or name == "_ScipyFamily":
                return _DiscardedTuple if name == "Slope" else _Discarded
            return getattr(importlib.import_module(_MOVED[module.__name__]), _RENAMED.get(name, name))

        vars(module)["__getattr__"] = find_class


def install() -> None:
    """The finder comes last, so it costs other imports nothing."""
    sys.meta_path.append(_MovedModules())
