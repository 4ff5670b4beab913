"""The compiled kernels, where they were built. Each has a NumPy twin, which defines it."""

import os
from importlib import import_module
from typing import Any

from ghsn_cli.errors import unknown_name

VARIABLE = "GHSN_KERNELS"
CHOICES = ("numpy", "baseline", "avx2", "avx512")


def _load(name: str) -> Any:
    try:
        return None if _limit == "numpy" else import_module(f"ghsn_cli.core.{name}")
    except ImportError:
        return None


def use_instructions(limit: str) -> str:
    """The best set up to `limit` that the processor has."""
    chosen: str = compiled.instructions(limit)
    if vectors is not None:
        vectors.instructions(CHOICES.index(chosen) - 1)
    return chosen


_limit = os.environ.get(VARIABLE) or CHOICES[-1]
if _limit not in CHOICES:
    raise unknown_name(VARIABLE, _limit, CHOICES)
compiled = _load("_kernels")
vectors = compiled and _load("_vectors")  # written with vector types, which some compilers lack
if compiled is not None:
    use_instructions(_limit)


def describe_kernels() -> str:
    if compiled is None:
        return "NumPy kernels"
    missing = ", without the vector kernels" if vectors is None else ""
    return f"compiled kernels, {compiled.instructions()}{missing}"


def missing_kernels() -> str | None:
    """What makes this installation slow, and the remedy. None if the user asked for NumPy."""
    if _limit == "numpy" or vectors is not None:
        return None
    kind = "compiled" if compiled is None else "vector"
    return f"ghsn is slow without its {kind} kernels: reinstall it with GCC or Clang and Python.h."
