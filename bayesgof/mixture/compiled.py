"""Compiling the sampler with numba, once, and saying so."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

# `_KernelCompiler` and `_load_without_compiler` only save time, and rely on numba's insides, so
# they are used only up to the newest version that they were tested with.
NEWEST_TESTED_NUMBA = (0, 68)
_IS_TESTED_NUMBA = numba.version_info.short <= NEWEST_TESTED_NUMBA

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered, which lets them use vector units; infinities keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    # Kernels allocate nothing, so arrays need no reference counts, which would double their cost.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


class _UnfinishedLibrary(JITCodeLibrary):
    """A kernel's code, left for the entry that calls it to optimise and turn into machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelCompiler(Compiler):
    """numba would finish each kernel with all of its callees, again at every level of calls."""

    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _UnfinishedLibrary(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        # Callers look the code up by its entry point. That is never run, but must be a built-in
        # method that no other kernel has.
        entry_point = object().__sizeof__
        context.insert_user_function(entry_point, result.fndesc, [result.library])
        return result._replace(entry_point=entry_point)


kernel: Callable[[Any], Any] = numba.njit(
    **_OPTIONS,
    no_cpython_wrapper=True,
    pipeline_class=_KernelCompiler if _IS_TESTED_NUMBA else Compiler,
)


def _source_digest() -> str:
    files = sorted(Path(__file__).parent.glob("*.py"))
    sources = (file.read_bytes() for file in files)
    return hashlib.sha256(
        b"".join(s for s in sources if b"@kernel" in s or b"@entry" in s or b"@intrinsic" in s)
    ).hexdigest()[:12]


def _private_temporary_folder() -> str | None:
    """numba unpickles its cache, so the folder must belong to this user alone."""
    if not hasattr(os, "getuid"):
        return None
    folder = Path(tempfile.gettempdir()) / f"bayesgof-numba-{os.getuid()}"
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return str(folder) if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


def _cached(function: Any) -> Any:
    """numba writes beside the source or, for a read-only install, in the user's cache folder."""
    # numba notices changes to this function's file only. A digest in the name covers its callees.
    function.__qualname__ += "_" + _source_digest()
    try:
        return numba.njit(**_OPTIONS, cache=True)(function)
    except RuntimeError:  # neither place is writable
        folder = _private_temporary_folder()
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or before
    try:
        return numba.njit(**_OPTIONS, cache=folder is not None)(function)
    finally:
        numba.config.CACHE_DIR = before


def _load_without_compiler(dispatcher: Any, arguments: tuple[Any, ...]) -> None:
    """Load the cached machine code, if there is any.

    Before it looks in its cache, numba imports all that it can compile, and the extensions of other
    packages. That takes several times as long as a small check.
    """
    if not _IS_TESTED_NUMBA or dispatcher.stats.cache_path is None:
        return
    with global_compiler_lock, suppress(OSError):
        if dispatcher.overloads:  # another thread was first
            return
        rtsys.initialize(dispatcher.targetctx)
        signature = tuple(map(numba.typeof, arguments))
        code = dispatcher._cache._load_overload(signature, dispatcher.targetctx)
        if code is not None:
            dispatcher.add_overload(code)


def entry(function: Any) -> Any:
    """Compile a kernel that Python calls, and cache it on disk."""
    dispatcher = _cached(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not dispatcher.overloads:
            _load_without_compiler(dispatcher, arguments)
        return dispatcher(*arguments)

    return call


class _Announcer(event.Listener):
    announced = False

    def on_start(self, happening: Any) -> None:
        # Every compilation in the process arrives here, and generated code has no module.
        module = happening.data["dispatcher"].__module__ or ""
        if not _Announcer.announced and module.startswith("bayesgof"):
            _Announcer.announced = True
            print(
                "bayesgof: compiling the sampler; this happens once.", file=sys.stderr, flush=True
            )

    def on_end(self, happening: Any) -> None:
        pass


@contextmanager
def announcing_compilation() -> Iterator[None]:
    with event.install_listener("numba:compile", _Announcer()):
        yield
