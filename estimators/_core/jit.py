"""The one place that calls numba. Set NUMBA_DISABLE_JIT=1 to step through a kernel in Python.

Left to itself, numba gives every function machine code of its own and two wrappers, although most
kernels are only ever called by other kernels, which take in a copy of them. That is much of its
work. So a kernel is compiled here in two stages:

1. Its *body* is the optimised LLVM code, which is all that another kernel needs.
2. Its *entry* is that body as machine code, with the wrapper through which Python calls it.

Each stage is done when it is first needed, and is kept by `kernel_cache`.
"""

import contextlib
import copy
import functools
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, overload

import llvmlite
import numba
from llvmlite import binding
from numba.core import codegen, compiler, registry, serialize
from numba.core.environment import Environment
from numba.core.runtime import rtsys

from estimators._core.kernel_cache import Cache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# What vectorised sums need, without the flags that would remove checks for NaN and infinity.
_RELAXED_ARITHMETIC = {"reassoc", "contract", "arcp", "nsz"}


@overload
def kernel(function: _Function, /) -> _Function: ...
@overload
def kernel(*, inline: bool = False, relaxed: bool = False) -> Callable[[_Function], _Function]: ...
def kernel(function: Any = None, /, *, inline: bool = False, relaxed: bool = False) -> Any:
    """Compile a function on first use, once a machine.

    Division by zero gives inf or NaN, as in NumPy. `inline` is for small helpers of hot loops.
    `relaxed` lets the compiler reorder arithmetic, so the last digits may depend on the processor.
    """
    if function is None:
        return functools.partial(kernel, inline=inline, relaxed=relaxed)
    options = {
        "error_model": "numpy",
        "forceinline": inline,
        "fastmath": _RELAXED_ARITHMETIC if relaxed else False,
    }
    compiled = numba.njit(function, **options)
    if compiled is not function:
        stages = _Stages(function, options)
        compiled._compiler.compile = stages.entry
        # These two are what numba asks of a function that it finds called in another.
        compiled.get_call_template = lambda *call: stages.bodies.get_call_template(*call)
        compiled.get_overload = lambda types: stages.bodies.get_overload(types)
    return compiled


class _Stages:
    """The bodies and entries of one kernel, with one of each for every set of argument types."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        self._cache = Cache(function, _toolchain())

    @functools.cached_property
    def bodies(self) -> Any:
        """A second numba function, which other kernels call and Python cannot."""
        bodies = numba.njit(self._function, pipeline_class=_BodyCompiler, **self._options)
        bodies._compiler.compile = functools.partial(self._body, bodies._compiler.compile)
        bodies.add_overload = lambda body: bodies.overloads.update({body.signature.args: body})
        return bodies

    def _body(self, compile_body: Callable[..., Any], types: Any, returns: Any) -> Any:
        def make() -> bytes:
            made = compile_body(types, returns)
            description = copy.copy(made.fndesc)
            description.typemap = description.calltypes = None  # large, and no longer needed
            code = made.library._get_module_for_linking().as_bitcode()
            return serialize.dumps((code, description, made.signature))

        code, description, signature = pickle.loads(self._cache.get(f"body {types}", make))
        library, key = _Body.from_bitcode(code), object()
        _context().insert_user_function(key, description, [library])
        return compiler.compile_result(
            entry_point=key, library=library, fndesc=description, signature=signature
        )

    def entry(self, types: Any, returns: Any) -> Any:
        def make() -> bytes:
            self.bodies.compile(types)
            return serialize.dumps(_with_wrapper(self.bodies.overloads[types])._reduce())

        stored = self._cache.get(f"entry {types}", make)
        with _uninterrupted():
            return compiler.CompileResult._rebuild(_context(), *pickle.loads(stored))


class _Body(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that is optimised as usual, but is not turned into machine code."""

    @classmethod
    def from_bitcode(cls, code: bytes) -> "_Body":
        library = cls(_context().codegen(), "body")
        library._final_module = library._shared_module = binding.parse_bitcode(code)
        library._finalized = True
        return library

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _BodyCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        flags = self.state.flags
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        self.state.library = _Body(_context().codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Entry(_Body):
    """A body and its wrapper, on their way to becoming machine code."""

    def _optimize_final_module(self) -> None:
        """The body is optimised already. It is only hidden from the linker, which would otherwise
        swap its parts for the copies in whichever entry was loaded first."""
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal

    def _get_compiled_object(self) -> bytes:
        return self.codegen._tm.emit_object(self._final_module)


def _with_wrapper(body: Any) -> Any:
    _context().refresh()
    context = _context().subtarget(enable_nrt=True)
    library, environment = _Entry(context.codegen(), "entry"), Environment.from_fndesc(body.fndesc)
    with context.push_code_library(library):
        context.create_cpython_wrapper(library, body.fndesc, environment, None)
    library.add_linking_library(body.library)
    library.add_linking_library(rtsys.library)
    return body._replace(library=library, environment=environment, objectmode=False)


def _context() -> Any:
    """numba's target, ready to load machine code. Readying it to compile takes far longer."""
    context = registry.cpu_target.target_context
    rtsys.initialize(context)
    return context


@functools.cache
def _toolchain() -> str:
    """What machine code depends on, apart from its source."""
    processor = registry.cpu_target.target_context.codegen().magic_tuple()
    settings = numba.config.OPT, numba.config.BOUNDSCHECK
    return f"{numba.__version__} {llvmlite.__version__} {processor} {settings}"


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back, since LLVM's calls to Python would print it and carry on."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    held = []
    signal.signal(signal.SIGINT, lambda *received: held.append(received))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if held:
            usual(*held[0])
