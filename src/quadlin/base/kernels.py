"""Inner loops, compiled by Numba on first use and cached on disk.

A kernel allocates nothing and uses no array expressions, which keeps it quick to compile. Callers pass
writable C arrays of fixed types, alone or in NamedTuples, so that each kernel is compiled once.
"""

import gc
import hashlib
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

# The interpreter does this many inner steps in less time than Numba takes to load.
_SMALL_WORK = 20_000
# And about this many in the time that it takes.
_LOADING_WORK = 200_000
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
# Lets sums be reordered into vector instructions; infinities keep their meaning.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}

_log = logging.getLogger("quadlin")
_lock = threading.Lock()
_subroutines: list[tuple[Callable[..., Any], dict[str, Any]]] = []
_kernels: list["Kernel[..., Any]"] = []
compiling, _always = threading.Event(), threading.Event()


class Kernel(Generic[P, R]):
    def __init__(self, function: Callable[P, R], options: dict[str, Any]) -> None:
        self.function, self.options = function, options
        self.compiled: Callable[P, R] | None = None
        self._interpreted = 0.0
        _kernels.append(self)

    def sized(self, work: float) -> Callable[P, R]:
        """The quickest way to do about `work` inner steps: small jobs do not wait for Numba."""
        is_small = self.compiled is None and work < _SMALL_WORK and not _always.is_set()
        return self.function if is_small else self

    def repeated(self, work: float) -> Callable[P, R]:
        """The same for a job that comes up again and again: it is compiled once the calls have added up."""
        self._interpreted += work
        is_due = self.compiled or self._interpreted > _LOADING_WORK or any(k.compiled for k in _kernels)
        return self if is_due else self.sized(work)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        if self.compiled is None:
            with _lock:
                self.compiled = self.compiled or self._compile(args)
        return self.compiled(*args, **kwargs)

    def _compile(self, args: tuple[Any, ...]) -> Any:
        import numba
        from numba.core import event
        from numba.extending import register_jitable

        while _subroutines:
            called, options = _subroutines.pop()
            register_jitable(**options)(called)
        if numba.config.DISABLE_JIT:
            return self.function
        name = self.function.__name__.strip("_").replace("_", " ")

        class Announcer(event.Listener):  # type: ignore[misc]
            def on_start(self, _: Any) -> None:
                if not compiling.is_set():
                    compiling.set()
                    _log.info("compiling the inner loop '%s'; later runs load it from a cache", name)

            def on_end(self, _: Any) -> None:
                pass

        # Numba's cache goes by a function's name and its own file, so the name stands for all the rest.
        source = self.function
        function = FunctionType(source.__code__, source.__globals__, None, source.__defaults__)
        function.__qualname__ += f"_{_fingerprint(self.function, self.options)}"

        def build(cache: bool, afresh: bool = False) -> Any:
            dispatcher = numba.njit(cache=cache, nogil=True, **self.options)(function)
            if afresh:
                dispatcher.recompile()  # nothing is compiled yet, so this only empties the cache's index
            dispatcher.compile(tuple(map(numba.typeof, args)))
            return dispatcher

        collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and scanning them again and again is slow
        try:
            with event.install_listener("numba:compile", Announcer()):
                for afresh in (False, True):
                    with suppress(Exception):  # a damaged cache can raise anything, and is then replaced
                        return build(cache=True, afresh=afresh)
                return build(cache=False)  # no usable cache folder; an error in the kernel shows here
        finally:
            compiling.clear()
            if collecting:
                gc.enable()


def _fingerprint(function: Callable[..., Any], options: dict[str, Any]) -> str:
    """A hash of all that ends up in the machine code: the functions and constants that a kernel reaches."""
    hasher, seen = hashlib.sha256(), set[int]()

    def add(value: Any) -> None:
        if isinstance(value, FunctionType) and id(value) not in seen:
            seen.add(id(value))
            add((value.__code__, value.__defaults__, getattr(value, "kernel_options", None)))
            add([value.__globals__.get(name) for name in _names(value.__code__)])
            modules = [part for part in value.__globals__.values() if _is_ours(part)]
            add([vars(module).get(name) for module in modules for name in _names(value.__code__)])
        elif isinstance(value, CodeType):
            add((value.co_code, value.co_names, value.co_consts))
        elif isinstance(value, tuple | list | set | frozenset | dict):
            parts = value.items() if isinstance(value, dict) else value
            for part in parts if isinstance(value, tuple | list) else sorted(parts, key=repr):
                add(part)
        elif hasattr(value, "tobytes") and not isinstance(value, type):
            add((str(value.dtype), value.shape, value.tobytes()))
        elif isinstance(value, type | ModuleType):
            add((value.__name__, getattr(value, "_fields", None)))
        elif isinstance(value, int | float | str | bytes | None):
            hasher.update(repr(value).encode() + b",")

    add((function, options))
    return hasher.hexdigest()[:16]


def _names(code: CodeType) -> list[str]:
    inner = (name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part))
    return [*code.co_names, *inner]


def _is_ours(value: object) -> bool:
    """A module of this package, whose constants a kernel may read as attributes."""
    return isinstance(value, ModuleType) and value.__name__.startswith("quadlin.")


@contextmanager
def always_compiled() -> Iterator[None]:
    """Even a small job compiles its kernel meanwhile."""
    _always.set()
    try:
        yield
    finally:
        _always.clear()


def cache_folders() -> list[str | None]:
    """Of each kernel that is compiled. It is None for one that could not be cached."""
    compiled: list[Any] = [kernel.compiled for kernel in _kernels if kernel.compiled]
    return [dispatcher.stats.cache_path if hasattr(dispatcher, "stats") else None for dispatcher in compiled]


def _options(reorder: bool) -> dict[str, Any]:
    return _OPTIONS | {"fastmath": _REORDER if reorder else False}


def kernel(reorder: bool = False) -> Callable[[Callable[P, R]], Kernel[P, R]]:
    """`reorder` allows sums in any order."""
    return lambda function: Kernel(function, _options(reorder))


def subroutine(reorder: bool = False, inline: bool = False) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """A function that kernels call. `inline` saves copying its tuples at each call."""

    def register(function: Callable[P, R]) -> Callable[P, R]:
        vars(function)["kernel_options"] = options = _options(reorder) | {"forceinline": inline}
        _subroutines.append((function, options))
        return function

    return register
