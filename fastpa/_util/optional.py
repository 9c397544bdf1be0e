"""Optional libraries, imported when they are first needed."""

import importlib
from typing import Any


def need(module: str, extra: str) -> Any:
    """Import a module, or raise an ImportError that says which package and which extra provide it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}, which is in fastpa's extra '{extra}': pip install {package}"
        ) from error
