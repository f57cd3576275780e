"""How kernel functions are compiled.

None of them has Numba's runtime (`_nrt=False`): they count no references, and one that tried to allocate
would not compile. Helpers (`@inlined` and `@compiled`) get no machine code of their own. By default, Numba would
optimise and assemble each one again inside every caller, which more than doubles the time of the first compilation.
"""

import contextlib
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import caching, codegen, compiler
from numba.core.ccallback import CFunc

from cyclewalk.core.kernel import cache
from cyclewalk.core.kernel.native.struct import numba_type

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_entries: list[Any] = []


def inlined(function: Function) -> Function:
    """Mark a helper for LLVM to inline into its callers."""
    return cast(Function, _typed(function, no_cpython_wrapper=True, forceinline=True, pipeline_class=_HelperCompiler))


def compiled(function: Function) -> Function:
    """Mark a helper that is large or seldom called, so that inlining is not forced."""
    return cast(Function, _typed(function, no_cpython_wrapper=True, forceinline=False, pipeline_class=_HelperCompiler))


def entry(function: Function) -> Function:
    """Mark a function that Python calls. Its machine code, callees included, is cached on disk."""
    dispatcher = _typed(function, nogil=True, forceinline=False)
    if cache.directory() is not None:
        dispatcher._cache = _KernelCache(function)
    _entries.append(dispatcher)
    return cast(Function, dispatcher)


def address_of(function: Any) -> int:
    """Return the address of a `compiled` function, for `call_on` and `call_for_number`. Its code is cached."""
    (result,) = _with_machine_code(function.py_func).overloads.values()
    return cast(int, result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


@functools.cache
def _with_machine_code(function: Callable[..., Any]) -> Any:
    dispatcher = _typed(function, no_cpython_wrapper=True, forceinline=False)
    if cache.directory() is not None and Path(function.__code__.co_filename).is_file():
        dispatcher._cache = _KernelCache(function)
    dispatcher.compile(signature(function))
    return dispatcher


@functools.cache
def callback(function: Callable[..., Any], c_signature: Any) -> Any:
    """Compile a term's function for the kernel to call by its `address`. If defined in a file, it is cached."""
    native: Any = CFunc(function, (c_signature.args, c_signature.return_type), {}, {"error_model": "numpy"})
    from_file = Path(function.__code__.co_filename).is_file()
    if from_file and cache.directory() is not None:
        native._cache = _KernelCache(function)
    with cache.compile_lock() if from_file else contextlib.nullcontext():
        native.compile()
    return native


def compile_entries() -> None:
    for dispatcher in _entries:
        dispatcher.compile(signature(dispatcher.py_func))


def signature(function: Callable[..., Any]) -> tuple[Any, ...]:
    return tuple(numba_type(p.annotation) for p in inspect.signature(function).parameters.values())


def _typed(function: Callable[..., Any], **options: Any) -> Any:
    """Make a Numba dispatcher with the one signature that the annotations state.

    By default, Numba compiles a function again for each integer literal that is passed to it.
    """
    dispatcher = njit(**_COMMON, **options)(function)
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template_for(signature(function), {})
    return dispatcher


class _HelperLibrary(codegen.JITCodeLibrary):
    """LLVM code that is only ever linked into its callers, and optimised there."""

    codegen = SimpleNamespace(set_env=lambda name, env: None)  # nothing is loaded, so there is nothing to set

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _HelperCompiler(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class _Locator(caching.UserProvidedCacheLocator):
    """This and the next two classes make Numba keep its cache in `cache.directory()`."""

    def get_cache_path(self) -> str:
        return str(cache.directory())

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> "_Locator":
        return cls(py_func, py_file)


class _Implementation(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class _KernelCache(caching.FunctionCache):
    _impl_class = _Implementation

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged file can raise anything; compiling again replaces it
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # if the disk is full, carry on without caching
            super().save_overload(sig, data)
