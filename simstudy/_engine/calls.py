"""A model or method, and the arguments that its signature asks for."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from simstudy._code import references
from simstudy._code.fingerprint import Fingerprint
from simstudy._contract import BLOCK_MARK
from simstudy._errors import StudyError, unknown
from simstudy._study import TARGET

_Kind = inspect.Parameter
_DEFAULT_BLOCK = 100


class WholeFloat(float):
    """10.0, for a function that does not say whether it wants a count or a number."""

    def __index__(self) -> int:
        return int(self)


@dataclass(frozen=True)
class Call:
    """What a worker needs to call a function."""

    name: str
    target: Callable[..., Any] | str
    block: int | None  # None for a plain function
    generator: str | None  # the name under which it takes its generator

    def function(self) -> Callable[..., Any]:
        return references.load(self.target) if isinstance(self.target, str) else self.target


class Signature:
    """A function of a study, checked against the way it will be called."""

    def __init__(self, name: str | None, spec: Mapping[str, Any], model_block: int | None) -> None:
        """`name` is a method's name, or None for the model."""
        self.what = "the model" if name is None else f"method {name!r}"
        target, self.options = spec[TARGET], {k: v for k, v in spec.items() if k != TARGET}
        if type(target) is functools.partial and not target.args and not vars(target):
            self.options, target = target.keywords | self.options, target.func
        function = references.load(target) if isinstance(target, str) else target
        self.fingerprint = Fingerprint(function)

        marked = function.func if isinstance(function, functools.partial) else function
        marked = function if hasattr(function, BLOCK_MARK) else marked
        block = None
        if hasattr(marked, BLOCK_MARK):
            block = getattr(marked, BLOCK_MARK) or model_block or _DEFAULT_BLOCK
        try:
            parameters = dict(inspect.signature(function).parameters)
        except ValueError:
            raise StudyError(f"{self.what} has no signature; wrap it in a function") from None
        if name is None:
            generator = self._take_model_arguments(parameters, block)
        else:
            generator = self._take_method_arguments(parameters, block)
        self.call = Call(name or "", target, block, generator)
        self.takes_all = any(p.kind is _Kind.VAR_KEYWORD for p in parameters.values())
        named = (_Kind.POSITIONAL_OR_KEYWORD, _Kind.KEYWORD_ONLY)
        self.parameters = {key: p for key, p in parameters.items() if p.kind in named}
        self.defaults = {
            k: p.default for k, p in self.parameters.items() if p.default is not p.empty
        }
        self._required = self.parameters.keys() - self.defaults.keys()
        self._types = {key: _number_type(p) for key, p in self.parameters.items()}
        for option in self.options:
            if not self.takes(option):
                raise unknown("option", option, self.parameters, f"of {self.what}")

    def takes(self, key: str) -> bool:
        return self.takes_all or key in self.parameters

    def arguments(self, offered: Mapping[str, Any]) -> dict[str, Any]:
        """Of the values on offer and its own options, those that it asks for."""
        given = {key: value for key, value in offered.items() if self.takes(key)} | self.options
        for key in self._required.difference(given):
            raise StudyError(f"{self.what} needs {key!r}; give it in the grid or as an option")
        return {key: _typed(value, self._types.get(key)) for key, value in given.items()}

    def _take_model_arguments(self, parameters: dict[str, Any], block: int | None) -> str | None:
        """Remove what the engine supplies. A plain model may take `rng` by name, in any place."""
        if not block and "rng" in parameters and parameters["rng"].kind != _Kind.POSITIONAL_ONLY:
            return parameters.pop("rng").name
        self._take_positional(parameters, ("rng", "size") if block else ("rng",))
        return None

    def _take_method_arguments(self, parameters: dict[str, Any], block: int | None) -> str | None:
        self._take_positional(parameters, ("data",))
        if block and "rng" in parameters:
            raise StudyError(f"{self.what} is block-wise, so it takes `rngs`, one a replicate")
        generator = "rngs" if block else "rng"
        return generator if parameters.pop(generator, None) else None

    def _take_positional(self, parameters: dict[str, Any], roles: tuple[str, ...]) -> None:
        for _ in roles:
            first = next(iter(parameters.values()), None)
            if first is None or first.kind in (_Kind.KEYWORD_ONLY, _Kind.VAR_KEYWORD):
                raise StudyError(f"{self.what} must take {' and '.join(roles)} first")
            if first.kind is not _Kind.VAR_POSITIONAL:
                del parameters[first.name]


def _number_type(parameter: inspect.Parameter) -> type | None:
    annotation = parameter.annotation
    text = annotation.__name__ if isinstance(annotation, type) else str(annotation)
    words = set(text.replace("typing.Optional[", "").removesuffix("]").split(" | "))
    return float if "float" in words else int if "int" in words else None


def _typed(value: Any, wanted: type | None) -> Any:
    """The same number whether it was written 10 or 10.0, in a type that the function can use."""
    if type(value) is int and wanted is float:
        return float(value)
    if type(value) is float and value.is_integer() and wanted is not float:
        return int(value) if wanted is int else WholeFloat(value)
    return value
