"""What kernels take from Numba's private names, for speed. pyproject.toml bounds its version."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import numba
from numba.core import event, lowering
from numba.core.caching import NullCache
from numba.core.cgutils import alloca_once, intp_t
from numba.core.compiler import CompilerBase, CompileResult, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.typed_passes import NativeLowering
from numba.extending import intrinsic

from lte_sim.support.compiled import cache


def options(allocates: bool) -> dict[str, bool]:
    """Inline every call between kernels, and count no references where no array is made.

    Without inlining, a process that compiles a kernel and one that loads it from the cache link
    different copies of its callees, and their results differ in the last bit.
    """
    return {"_nrt": allocates, "forceinline": True, "no_cfunc_wrapper": True}


class Kernel(CPUDispatcher):
    """A dispatcher with our cache. Other kernels call a twin of it, which Python cannot call.

    Most kernels are called only by others, and the code that would convert their arguments from
    Python's objects takes longer to compile than they do.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = options | {"nopython": True}
        super().__init__(function, targetoptions=options, pipeline_class=_Compiler)
        self._cache = _KernelCache(function, options)

    @cached_property
    def _numba_type_(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        self._twin = CPUDispatcher(self.py_func, targetoptions=options)
        self._twin._cache = _KernelCache(self.py_func, options)
        return self._twin._numba_type_


class _Lower(lowering.Lower):
    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        """Count no references to the arguments of a kernel that returns only numbers.

        Python holds them until the call ends, and counting takes longer than many kernels do.
        """
        if not self.context.data_model_manager[self.fndesc.restype].contains_nrt_meminfo():
            self.context: Any = self.context.subtarget(enable_nrt=False)
        super().create_cpython_wrapper(release_gil)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "lte_sim_lowering"
    lowering_class = _Lower


class _Compiler(CompilerBase):
    """Numba's own passes, with our `_Lower`."""

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if step is NativeLowering else step, title)
            for step, title in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


class _KernelCache(NullCache):
    """Joins one kernel to `cache`. Numba's dispatcher calls the two public methods."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function = function
        self._options = tuple(sorted(name for name, value in options.items() if value))

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        # Machine code needs Numba's allocator. Loading its whole compiler would take 0.3 s.
        rtsys.initialize(target_context)
        key = self._key(sig, target_context.codegen())
        return cache.load(key, lambda parts: CompileResult._rebuild(target_context, *parts))

    def save_overload(self, sig: Any, cres: CompileResult) -> None:
        holds_addresses = cres.lifted or cres.library.has_dynamic_globals
        if not holds_addresses:
            key = self._key(sig, cres.codegen)
            cache.save(key, dumps((key, cres._reduce())))

    def _key(self, signature: Any, codegen: Any) -> cache.Key:
        function = self._function
        captured = tuple(cell.cell_contents for cell in function.__closure__ or ())
        return cache.Key(
            name=function.__name__,
            place=(function.__module__, function.__qualname__, function.__code__.co_firstlineno),
            captured=dumps(captured),
            signature=signature,
            modules=tuple(sorted(_modules((function, signature, captured)))),
            processor=codegen.magic_tuple(),
            options=self._options,
        )


def _modules(item: Any) -> set[str]:
    """Where the functions and classes in a value or a Numba type are defined, at any depth."""
    if isinstance(item, numba.types.Type):
        return _modules(item.key)
    own = {item.__module__} if callable(item) or hasattr(item, "_fields") else set()
    return own.union(*map(_modules, item)) if isinstance(item, tuple) else own


@intrinsic(prefer_literal=True)
def stack_array(typing: Any, size: Any, dtype: Any) -> Any:
    """Like `np.empty`, for a constant size, at no cost. It must not leave the kernel."""
    kind = numba.types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        item = context.get_data_type(kind.dtype)
        data = alloca_once(builder, item, size.literal_value)
        count, stride = intp_t(size.literal_value), intp_t(context.get_abi_sizeof(item))
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array, data=data, shape=[count], strides=[stride], itemsize=stride, meminfo=None
        )
        return array._getvalue()

    return kind(size, dtype), generate


class _FirstCompilation(event.Listener):
    def __init__(self, tell: Callable[[], None]) -> None:
        self._tell: Callable[[], None] | None = tell

    def on_start(self, _: Any) -> None:
        if self._tell:
            self._tell()
        self._tell = None

    def on_end(self, _: Any) -> None:
        """Nothing is said then."""


def on_first_compilation(tell: Callable[[], None]) -> AbstractContextManager[Any]:
    """Within it, `tell` is called once if any kernel is not in the cache."""
    return event.install_listener("numba:compile", _FirstCompilation(tell))
