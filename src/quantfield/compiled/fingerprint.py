"""A digest of everything that goes into a loop's machine code.

numba judges a cache by the loop's own file, and so misses an edit to a function or a constant that
the loop takes from another. This follows the names that the loop uses, to any depth. It reads the
loaded code, so a file that changes under a running process cannot mislabel what that compiles,
and an edit to anything else, a comment included, costs no compiling.
"""

import dis
import hashlib
from collections.abc import Iterator
from enum import EnumMeta
from functools import cache
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, cast

import numpy as np
from numba.core import types
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

from quantfield.compiled import lanes, pipelines

# Their code is told by their versions, which the cache's files are named for.
_LIBRARIES = frozenset({"builtins", "llvmlite", "math", "numba", "numpy", "operator"})


def fingerprint(*values: Any) -> bytes:
    """The digest of some loops, types or constants, and of all that they refer to."""
    digest = hashlib.sha256()
    # No loop names the pipelines, or the arithmetic on lanes, which is found by its types.
    unnamed = (_methods(pipelines), lanes.define_arithmetic, lanes.ARITHMETIC)
    for part in _describe((*unnamed, *values), {}):
        digest.update(f"{part}\n".encode())
    return digest.digest()


def _methods(module: ModuleType) -> list[FunctionType]:
    classes = [value for value in vars(module).values() if isinstance(value, type)]
    classes = [kind for kind in classes if kind.__module__ == module.__name__]
    members = [value for kind in classes for value in vars(kind).values()]
    return [value for value in members if isinstance(value, FunctionType)]


def _describe(value: Any, seen: dict[Any, int]) -> Iterator[Any]:
    if isinstance(value, Dispatcher):
        yield from _describe((value.targetoptions, value.py_func), seen)
    elif isinstance(value, _Intrinsic):
        yield from _describe(value._defn, seen)
    elif isinstance(value, FunctionType):
        yield from _describe_function(value, seen)
    elif isinstance(value, MethodType):
        yield from _describe(value.__func__, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, types.BaseTuple):
        yield from _describe(
            (getattr(value, "instance_class", None), *cast(Any, value).types), seen
        )
    elif isinstance(value, type):
        yield value.__module__, value.__qualname__, getattr(value, "_fields", None)
        yield (
            list(value) if isinstance(value, EnumMeta) else getattr(value, "_field_defaults", None)
        )
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, tuple | list):
        yield type(value).__name__, getattr(value, "_fields", len(value))
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, dict):
        yield from _describe(sorted(value.items(), key=lambda item: repr(item[0])), seen)
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, ModuleType):
        yield value.__name__
    else:
        yield repr(value)


def _describe_function(function: FunctionType, seen: dict[Any, int]) -> Iterator[Any]:
    yield function.__module__, function.__qualname__, seen.get(function)
    if function in seen or _is_library(function.__module__):
        return
    seen[function] = len(seen)
    code = function.__code__
    constants = [None if item is function.__doc__ else item for item in code.co_consts]
    used = [function.__globals__.get(name) for name in _global_names(code)]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    code = code.replace(co_consts=tuple(constants))
    yield from _describe((code, function.__defaults__, function.__kwdefaults__, used), seen)
    for module in used:
        if isinstance(module, ModuleType):
            yield from _describe(_attributes(module, code, ()), seen)


def _attributes(module: ModuleType, code: CodeType, parents: tuple[ModuleType, ...]) -> list[Any]:
    """What some code may reach as ``module.name``, or through the module's own modules."""
    if _is_library(module.__name__) or module in parents:
        return []
    found = [vars(module).get(name) for inner in _nested(code) for name in inner.co_names]
    return [
        _attributes(value, code, (*parents, module)) if isinstance(value, ModuleType) else value
        for value in found
    ]


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


@cache
def _global_names(code: CodeType) -> list[str]:
    steps = (step for inner in _nested(code) for step in dis.get_instructions(inner))
    return sorted({step.argval for step in steps if step.opname == "LOAD_GLOBAL"})


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
