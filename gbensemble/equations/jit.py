"""How kernels are compiled and cached."""

import functools
import hashlib
import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math: it would let vector and scalar code round differently. No reference counting:
# kernels allocate nothing, and the counts would cost more than the arithmetic.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def inlined(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(forceinline=True, **_NO_WRAPPERS, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Compile a function that kernels call too seldom for a copy in each to be worth it."""
    return cast(Function, numba.njit(**_NO_WRAPPERS, **_OPTIONS)(function))


def kernel(function: Function, variant: str = "") -> Function:
    """Compile a function that Python calls, and cache it on disk where that is possible."""
    # numba names the cache file after the function, and watches that function's source file alone.
    # With all sources in the name no edit leaves it stale, and with the variant and the CPU in it
    # two processes never write different code under one name.
    function.__qualname__ = f"{function.__name__}{variant}_{_fingerprint()}"
    compiled = numba.njit(**_OPTIONS)(function)
    try:
        if not hasattr(compiled, "_cache"):
            raise AttributeError
        compiled._cache = _forgiving_cache()(function)
    except RuntimeError:
        pass  # neither the package's folder nor the user's cache can be written
    except (ImportError, AttributeError, TypeError):
        _warn_of_no_cache()
    return cast(Function, compiled)


def with_arguments(compiled: Any, *arguments: Any) -> Callable[[], Any]:
    """A kernel that is always called on the same arrays. numba then finds their types only once."""
    entry_point = compiled.compile(tuple(map(numba.typeof, arguments)))
    return functools.partial(entry_point, *arguments)


@functools.cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        f"numba {numba.__version__} has changed its disk cache, so each command compiles the "
        "solver anew. Results are the same. Upgrade gbensemble, or install an earlier numba.",
        stacklevel=2,
    )


@functools.cache
def _forgiving_cache() -> Any:
    """numba's disk cache, but a file that cannot be read or written only costs a compilation."""
    from numba.core.caching import FunctionCache  # private, so it may go

    class ForgivingCache(FunctionCache):
        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                return super().load_overload(signature, context)
            except Exception:  # unpickling a damaged file can raise anything
                with suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, signature: Any, result: Any) -> None:
            with suppress(Exception):
                super().save_overload(signature, result)

    return ForgivingCache


def has_avx512() -> bool:
    """Whether kernels are compiled for registers of eight doubles."""
    chosen = os.getenv("NUMBA_CPU_FEATURES")
    if chosen is None and os.getenv("NUMBA_ENABLE_AVX") != "0":
        with suppress(RuntimeError):  # LLVM does not know every CPU
            chosen = binding.get_host_cpu_features().flatten()
    return "+avx512f" in (chosen or "")


@functools.cache
def _fingerprint() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources))
    digest.update(f"{binding.get_host_cpu_name()} {os.getenv('NUMBA_CPU_NAME')}".encode())
    with suppress(metadata.PackageNotFoundError):  # the plane's kernels call into its library
        digest.update(metadata.version("rocket-fft").encode())
    return digest.hexdigest()[:12]
