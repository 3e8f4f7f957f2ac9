"""The one place that calls numba. Set NUMBA_DISABLE_JIT=1 to step through a kernel in Python.

Left to itself, numba gives every function machine code of its own and two wrappers, although most
kernels are only ever called by other kernels, which take in a copy of them. That is much of its
work. So a kernel is compiled here in two stages:

1. Its *body* is the optimised LLVM code, which is all that another kernel needs.
2. Its *entry* is that body as machine code, with the wrapper through which Python calls it.

Each stage is done when it is first needed, and is kept by `kernel_cache`.
"""

import copy
import functools
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar, overload

import llvmlite
import numba
from llvmlite import binding
from numba import _dynfunc
from numba.core import codegen, compiler, registry, serialize
from numba.core.environment import Environment, lookup_environment
from numba.core.runtime import rtsys

from estimators._core.kernel_cache import Cache

_Function = TypeVar("_Function", bound=Callable[..., Any])
# The Python objects that each compiled function refers to, under the name of its environment.
_Constants: TypeAlias = dict[str, list[Any]]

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


class _Stage(NamedTuple):
    """A body or an entry, as it is cached. `description` has numba's names for it."""

    code: bytes
    description: Any
    signature: Any
    constants: _Constants

    def result(self, entry_point: object, library: Any = None) -> Any:
        """In the form that numba expects of its compiler."""
        return compiler.compile_result(
            entry_point=entry_point,
            library=library,
            fndesc=self.description,
            signature=self.signature,
            objectmode=False,
        )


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
        stage = self._cached(f"body {types}", lambda: _body_from(compile_body(types, returns)))
        library, key = _Library.from_stage(stage), object()
        _context().insert_user_function(key, stage.description, [library])
        return stage.result(key, library)

    def entry(self, types: Any, returns: Any) -> Any:
        def make() -> _Stage:
            self.bodies.compile(types)
            return _entry_from(self.bodies.overloads[types])

        stage = self._cached(f"entry {types}", make)
        return stage.result(_loaded(stage))

    def _cached(self, key: str, make: Callable[[], _Stage]) -> _Stage:
        return pickle.loads(self._cache.get(key, lambda: serialize.dumps(make())))


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that is optimised as usual, but is not turned into machine code."""

    def __init__(self) -> None:
        super().__init__(_context().codegen(), "kernel")
        self.constants: _Constants = {}

    @classmethod
    def from_stage(cls, body: _Stage) -> "_Library":
        library = cls()
        library._final_module = library._shared_module = binding.parse_bitcode(body.code)
        library.constants, library._finalized = body.constants, True
        return library

    def _finalize_final_module(self) -> None:
        for part in self._linking_libraries:
            self.constants |= getattr(part, "constants", {})
        for variable in self._final_module.global_variables:
            if environment := lookup_environment(variable.name):
                self.constants[variable.name] = list(environment.consts)
        self._finalized = True


class _BodyCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        flags = self.state.flags
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        self.state.library = _Library()
        return super().compile_extra(function)


def _body_from(compiled: Any) -> _Stage:
    code = compiled.library._get_module_for_linking().as_bitcode()
    description = copy.copy(compiled.fndesc)
    description.typemap = description.calltypes = None  # large, and no longer needed
    return _Stage(code, description, compiled.signature, compiled.library.constants)


def _entry_from(body: Any) -> _Stage:
    """The body is not optimised again. Its parts are made private to this entry, or the linker
    would swap them for the copies in whichever entry was loaded first."""
    _context().refresh()
    context, library = _context().subtarget(enable_nrt=True), _Library()
    description, own = body.fndesc, body.fndesc.env_name
    environment = _environment(body.library.constants.get(own, []))
    with context.push_code_library(library):
        context.create_cpython_wrapper(library, description, environment, None)
    module = library._final_module
    for part in (body.library, rtsys.library):
        module.link_in(part._get_module_for_linking(), preserve=True)

    for function in module.functions:
        if function.linkage == binding.Linkage.linkonce_odr:
            function.linkage = binding.Linkage.internal
    shared, constants = body.library.constants | {own: environment.consts}, {}
    for variable in module.global_variables:
        if (name := variable.name) in shared:
            variable.name = f"{name}.{description.mangled_name}"
            constants[variable.name] = shared[name]
    return _Stage(context.codegen()._tm.emit_object(module), description, body.signature, constants)


def _loaded(entry: _Stage) -> Callable[..., Any]:
    """The entry's machine code as a Python function."""
    generator, description = _context().codegen(), entry.description
    engine = generator._engine._ee
    engine.add_object_file(binding.ObjectFileRef.from_data(entry.code))
    engine.finalize_object()
    environments = {name: _environment(values) for name, values in entry.constants.items()}
    for name, environment in environments.items():
        generator.set_env(name, environment)
    address = engine.get_function_address(description.llvm_cpython_wrapper_name)
    return _dynfunc.make_function(
        description.lookup_module(),
        description.qualname,
        "",
        address,
        _environment([]),
        environments,
    )


def _environment(constants: list[Any]) -> Any:
    environment = Environment({})
    environment.consts.extend(constants)
    return environment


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
