"""What the figures were measured on."""

import importlib.metadata
import os
import platform

import llvmlite.binding

PACKAGES = "numba", "numpy", "scipy", "pyarrow", "jax", "torch", "cimba", "simpy", "ciw"


def rows():
    features = llvmlite.binding.get_host_cpu_features()
    widest = next((name.upper() for name in ("avx512f", "avx2", "neon") if features.get(name)), "no wide vectors")
    installed = {each.name.lower(): each.version for each in importlib.metadata.distributions()}
    return [
        ("CPU", f"{os.cpu_count()} cores of {llvmlite.binding.get_host_cpu_name()}, {platform.machine()}, {widest}"),
        ("system", f"{platform.system()}, Python {platform.python_version()}"),
        ("versions", ", ".join(f"{name} {installed[name]}" for name in PACKAGES if name in installed)),
    ]
