"""The ways to compile a loop. All of them are serial and release the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import types
from numba.core.dispatcher import Dispatcher

from quantfield.compiled.caching import SealedCache
from quantfield.compiled.interrupts import interruptible
from quantfield.compiled.pipelines import LoopPipeline, StepPipeline

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, but infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


def _for_any_value(compile_for: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """numba would compile a step again for each constant, such as 0, that a caller passes."""

    def compile_once(signature: Any) -> Any:
        if isinstance(signature, tuple):
            signature = tuple(map(types.unliteral, signature))
        return compile_for(signature)

    return compile_once


def _compile(function: Function, **options: Any) -> Function:
    compiled = numba.njit(**_OPTIONS | options)(function)
    if isinstance(compiled, Dispatcher):  # It is not if NUMBA_DISABLE_JIT is set.
        compiled.compile = interruptible(_for_any_value(compiled.compile))  # type: ignore[method-assign, assignment]
    return cast(Function, compiled)


def _compile_cached(function: Function, **options: Any) -> Function:
    compiled: Any = _compile(function, **options)
    compiled._cache = SealedCache(compiled)
    return cast(Function, compiled)


def jit(function: Function) -> Function:
    """Compile a loop, and cache it on disk."""
    return _compile_cached(function, pipeline_class=LoopPipeline)


def in_place_jit(function: Function) -> Function:
    """Like `jit`, for a loop that creates no array: it then pays for no reference counts."""
    return _compile_cached(function, _nrt=False, pipeline_class=LoopPipeline)


def inlined_jit(function: Function) -> Function:
    """Like `in_place_jit`, for a loop that Python calls and that other loops absorb.

    Which copy of a function that is not inlined gets linked depends on what came from the cache.
    Copies can round differently, and a seed would then not fix the draws.
    """
    return _compile_cached(function, _nrt=False, forceinline=True)


def pointed_jit(function: Function) -> Function:
    """Like `in_place_jit`, for a loop that is called through a `pointer`."""
    return _compile_cached(function, _nrt=False, no_cfunc_wrapper=False)


def pointer(function: Any, *arguments: Any) -> Any:
    """A `pointed_jit` loop, for arguments like these, as a value that other loops can call.

    The caller is then compiled and cached without the callee's code, which halves its compile time.
    """
    kinds = tuple(map(numba.typeof, arguments))
    function.compile(kinds)
    return types.CompileResultWAP(function.overloads[kinds])


def inline(function: Function) -> Function:
    """Compile a small function into its callers, so that their loops can vectorise."""
    return _compile(function, forceinline=True)


def in_place_inline(function: Function) -> Function:
    """Like `inline`, for a step of an `in_place_jit` loop."""
    return _compile(
        function, forceinline=True, _nrt=False, no_cpython_wrapper=True, pipeline_class=StepPipeline
    )


def strict_inline(function: Function) -> Function:
    """Like `inline`, for a formula whose accuracy depends on the order of its sums."""
    return _compile(function, forceinline=True, fastmath={"contract"})


def spliced(function: Function) -> Function:
    """For a long step with one caller. Compiled on its own, it would be optimised twice."""
    return _compile(function, inline="always")
