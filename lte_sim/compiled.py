"""Numba decorators with one set of options, and a cache that cannot go stale.

Numba checks only a kernel's own file before it reuses machine code, so an edit to a helper in
another file would go unnoticed. Here each module's cache folder is named after its source and the
source of every module whose kernels it imports. The cache lives in the user's cache folder, so the
package can be installed read-only.

Every call between kernels is inlined. Otherwise a process that compiles a kernel and one that loads
it from the cache link different copies of its callees, and their results differ in the last bit.
"""

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from platformdirs import user_cache_path

Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorise. Infinities and NaN keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy", "forceinline": True}
_digests: dict[str, str] = {}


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
    chosen_root = numba.config.CACHE_DIR
    root = Path(chosen_root) if chosen_root else user_cache_path("lte-sim")
    numba.config.CACHE_DIR = str(root / _digest(function))
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # No folder is writable: compile in every process.
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))
    finally:
        numba.config.CACHE_DIR = chosen_root


def _digest(function: Callable[..., Any]) -> str:
    module = function.__module__
    if module not in _digests:
        used = {getattr(value, "__module__", "") for value in function.__globals__.values()}
        digest = hashlib.sha256(Path(__file__).read_bytes())
        digest.update(Path(function.__code__.co_filename).read_bytes())
        for name in sorted(used & _digests.keys()):
            digest.update(_digests[name].encode())
        _digests[module] = digest.hexdigest()[:16]
    return _digests[module]
