"""A queueing system's performance and its gradients, from one sample path."""

import importlib
from typing import TYPE_CHECKING, Any

from fastpa._util import old_pickles as _old_pickles

__version__ = "0.1.0"

_old_pickles.install()

if TYPE_CHECKING:
    from fastpa import exact as exact
    from fastpa import kernels as kernels
    from fastpa import lp as lp
    from fastpa import plot as plot
    from fastpa._api import *  # noqa: F403
else:
    # Names load on first use: Numba and SciPy are slow to import, and the command line must be able to
    # catch Ctrl-C before they do.
    _SUBPACKAGES = ("exact", "kernels", "lp", "plot")
    _ADAPTERS = ("jax", "simpy", "torch")  # left out of dir(), since each needs an extra

    def __getattr__(name: str) -> Any:
        if name in _SUBPACKAGES + _ADAPTERS:
            return importlib.import_module(f"{__name__}.{name}")
        if name == "__all__" or not name.startswith("_"):
            api = importlib.import_module(f"{__name__}._api")
            globals().update({public: getattr(api, public) for public in api.__all__}, __all__=api.__all__)
            if name in globals():
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), *_SUBPACKAGES, "__version__"]
