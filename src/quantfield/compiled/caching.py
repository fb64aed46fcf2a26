"""Machine code kept on disk. Whatever goes wrong with it costs only the time to compile again.

numba's own index can pair a signature with another's code when processes race, and a damaged
file can crash the process. Here each loop and signature has one file, replaced in one step, which
is used only if its seal matches both its contents and the loop's `fingerprint`.
"""

import hashlib
import os
import pickle
import sys
import uuid
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, config, serialize, sigutils

from quantfield.compiled.fingerprint import fingerprint

_SEAL_BYTES = hashlib.sha256().digest_size
_VERSIONS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)


class SealedCache(caching.NullCache):
    """The cache of one loop, in the folder that numba would choose."""

    def __init__(self, loop: Any) -> None:
        self._loop = loop

    @cached_property
    def _numba(self) -> Any:
        """Finds a writable folder, or raises. It tries each, so it waits until a loop is used."""
        return caching.CompileResultCacheImpl(self._loop.py_func)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The stored code for a signature, or None."""
        # This loads all of numba's library, in half a second, which a loop that neither creates
        # arrays nor meets a pointer can do without.
        options = self._loop.targetoptions
        if options.get("_nrt", True) or not options["no_cfunc_wrapper"]:
            context.refresh()
        with suppress(Exception):
            stored = self._file(signature, context.codegen()).read_bytes()
            seal, contents = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
            if seal == self._seal(signature, contents):
                return self._numba.rebuild(context, pickle.loads(contents))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store newly compiled code, if that is possible."""
        with suppress(Exception):
            if self._numba.check_cachable(result):
                contents = serialize.dumps(self._numba.reduce(result))
                file = self._file(signature, result.codegen)
                _replace(file, self._seal(signature, contents) + contents)

    def _file(self, signature: Any, codegen: Any) -> Path:
        """Machines and versions that share a folder keep their own files; an edit reuses one."""
        function = self._loop.py_func
        settings = [vars(config)[name] for name in ("BOUNDSCHECK", "OPT")]
        variant = repr((_arguments(signature), codegen.magic_tuple(), _VERSIONS, settings))
        tag = hashlib.sha256(variant.encode()).hexdigest()[:16]
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}.{tag}.nbc"
        return Path(self._numba.locator.get_cache_path(), name)

    def _seal(self, signature: Any, contents: bytes) -> bytes:
        return hashlib.sha256(fingerprint(self._loop, _arguments(signature)) + contents).digest()


def _arguments(signature: Any) -> tuple[Any, ...]:
    return tuple(sigutils.normalize_signature(signature)[0])


def _replace(file: Path, contents: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    temporary = file.with_suffix(f".{uuid.uuid4().hex[:16]}.tmp")
    try:
        temporary.write_bytes(contents)
        os.replace(temporary, file)
    finally:
        temporary.unlink(missing_ok=True)
