"""Optional libraries, imported when they are first needed."""

import importlib
from typing import Any


def need(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}, which fastpa's extra '{extra}' brings: pip install {package}"
        ) from error
