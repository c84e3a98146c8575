"""Numba decorators with one set of options.

Every call between kernels is inlined. Otherwise a process that compiles a kernel and one that loads
it from the cache link different copies of its callees, and their results differ in the last bit.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from lte_sim.compiled.cache import KernelCache
from lte_sim.version import PACKAGE

Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorise. Infinities and NaN keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy", "forceinline": True}
_OPTIONS["no_cfunc_wrapper"] = True  # Nothing calls a kernel from C.


def kernel(function: Function) -> Function:
    """Compile a function on first use."""
    return _compile(function, _nrt=True)


def inline(function: Function) -> Function:
    """Compile a function that neither allocates nor returns an array. It is cheaper to call."""
    return _compile(function, _nrt=False)


def specialise(function: Function, *examples: Any) -> Function:
    """A kernel's machine code for arguments of exactly the examples' types, which it trusts.

    Numba takes about 2 us to recognise each named record, which is more than most kernels take to
    run. This skips that step, so the loops that run every symbol can pass records.
    """
    if not hasattr(function, "compile"):  # NUMBA_DISABLE_JIT is set.
        return function
    return cast(Function, function.compile(tuple(map(numba.typeof, examples))))


def bind(function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
    """A kernel with all its arguments fixed. It sees what changes in their arrays, in place."""
    return partial(specialise(function, *arguments), *arguments)


def _compile(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    # The cache knows of no source but the package's, so it cannot vouch for a kernel elsewhere.
    if dispatcher is not function and Path(function.__code__.co_filename).is_relative_to(PACKAGE):
        dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)
