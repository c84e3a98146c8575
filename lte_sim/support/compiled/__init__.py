"""Numba decorators with one set of options, and quick ways to call what they compile.

With LTE_SIM_CHECKED=1 in the environment, every index and the type of every argument is checked.
"""

import os
from collections.abc import Callable
from functools import lru_cache, partial, wraps
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba.extending import overload_method

from lte_sim.support.compiled import internals

Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

_CHECKED = os.environ.get("LTE_SIM_CHECKED") == "1"
# Sums may be reordered, so that loops vectorise. Infinities and NaN keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy", "boundscheck": _CHECKED}

_plain = bool(numba.config.DISABLE_JIT)  # Kernels then run as plain Python, for a debugger.
_method_names: set[str] = set()
stack_array: Callable[..., Any] = np.empty if _plain else internals.stack_array


@overload
def kernel(function: Function) -> Function: ...
@overload
def kernel(*, allocates: bool) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, *, allocates: bool = True) -> Any:
    """Compile a function on first use.

    With `allocates=False` it is cheaper to call, but can neither make nor return an array.
    """
    if function is None:
        return partial(_compile, allocates=allocates)
    return _compile(function, allocates)


def inlined(function: Function) -> Function:
    """A step that is compiled as a part of its caller, and can make arrays only if that can.

    Numba optimises a kernel once more for each level of calls above it. This saves a level.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


def method(function: Function) -> Function:
    """Make a kernel of a NamedTuple's method, which other kernels can then call.

    Numba picks the method as it compiles, by the tuple's class, so the choice costs no time.
    Methods of one name must have the same arguments.
    """
    if (name := function.__name__) not in _method_names:
        _method_names.add(name)
        options = _options(allocates=True)

        @overload_method(numba.types.BaseNamedTuple, name, jit_options=options, strict=False)
        @wraps(function)  # Numba reads the arguments from this signature.
        def find(self: Any, *arguments: Any) -> Any:
            return getattr(self.instance_class, name)

    return function


def bind(function: Callable[..., Result], *leading: Any) -> Callable[..., Result]:
    """Like `functools.partial` for a kernel, but the first call also fixes the arguments' types.

    Numba takes about 2 us to recognise each named record, which is more than most kernels take to
    run. Later calls skip that step, so the loops that run every symbol can pass records. In the
    checked mode the step is kept, and arguments of other types raise a TypeError.
    """
    if _plain:
        return partial(function, *leading)

    def first_call(*rest: Any) -> Result:
        # `bound` is pointed at the machine code, so that later calls run no Python at all.
        bound.__setstate__((_machine_code(function, leading + rest), leading, {}, None))
        return bound(*rest)

    bound: Any = partial(first_call)
    return bound


def _machine_code(function: Any, arguments: tuple[Any, ...]) -> Any:
    signature = tuple(map(numba.typeof, arguments))
    return _restricted(function, signature) if _CHECKED else function.compile(signature)


@lru_cache(maxsize=512)
def _restricted(function: Any, signature: tuple[Any, ...]) -> Any:
    """A copy of a kernel that refuses other types, where the kernel itself would compile anew."""
    copy = _compile(function.py_func, allocates=True)
    copy.compile(signature)
    copy.disable_compile()
    return copy


def _options(allocates: bool) -> dict[str, Any]:
    return _OPTIONS | internals.options(allocates)


def _compile(function: Function, allocates: bool) -> Function:
    return function if _plain else cast(Function, internals.Kernel(function, _options(allocates)))
