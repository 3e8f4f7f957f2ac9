"""A function of a study, and the arguments that its signature asks for."""

import functools
import inspect
import linecache
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Literal, TypeAlias

from simstudy._checks import TARGET, function_name, options_of
from simstudy._code.forwarding import NAMED, passed_on
from simstudy._code.references import UserFiles
from simstudy._config.places import Place, leaves
from simstudy._contract import BLOCK_MARK
from simstudy._errors import StudyError, unknown
from simstudy._freshness.record import modules
from simstudy._freshness.record.fingerprint import Fingerprint
from simstudy._plan.program import Call
from simstudy._r import RFunction
from simstudy._values import SWITCHES, WholeFloat

Role: TypeAlias = Literal["model", "setup", "method", "shared step", "score"]

_Kind = inspect.Parameter
_DEFAULT_BLOCK = 100
_LETTERS = {"t": True, "y": True, "f": False, "n": False}
THE_MODEL = "the model"  # where a study has only one
_UNNAMED = {"model": THE_MODEL, "setup": "setup"}
_SUPPLIED = {"method": ("data",), "shared step": ("data",), "score": ("result", "sample")}


class Signature:
    """One function of a study, checked against the way in which it will be called.

    It knows which of the study's values the function asks for, and in what types. `texts` are
    those among the values, `steps` the names of the shared steps, and `block` its model's size.
    """

    def __init__(
        self,
        role: Role,
        name: str,
        spec: Mapping[str, Any],
        files: UserFiles,
        texts: Collection[tuple[Place, str]],
        steps: Collection[str] = (),
        block: int | None = None,
    ) -> None:
        self.what = f"{role} {name!r}" if name else _UNNAMED.get(role, role)
        target = spec[TARGET]
        self.options = options_of(spec)
        if type(target) is functools.partial and not target.args and not vars(target):
            self.options, target = target.keywords | self.options, target.func
        function = files.load(target, role)
        own = function_name(target)
        self.in_full = self.what if own in ("", name) else f"{self.what} ({own})"
        self.is_in_r = isinstance(function, RFunction)
        space = getattr(inspect.unwrap(function), "__globals__", {})
        file = None if modules.is_installed(space.get("__name__")) else space.get("__file__")
        # The folder and the text of its file, if that is the user's.
        self.folder = Path(file).absolute().parent if file else None
        self.source = "".join(linecache.getlines(file)) if file else ""

        block = _block_size(function, block)
        parameters = self._parameters_of(function)
        generator = self._take_supplied(role, parameters, block)
        named = {key: p for key, p in parameters.items() if p.kind in NAMED}
        self.defaults = {key: p.default for key, p in named.items() if p.default is not p.empty}
        required = frozenset(named.keys() - self.defaults.keys())
        self.takes_all = any(p.kind is _Kind.VAR_KEYWORD for p in parameters.values())
        further = passed_on(function) if self.takes_all else None
        if further is not None:
            further = {key: p for key, p in further.items() if key not in ("rng", "rngs")}
            self.takes_all, named = False, further | named
        self.parameters = named
        self.types = {key: _wanted_type(parameter) for key, parameter in named.items()}
        for option in self.options:
            if not self.takes(option) and str(option).strip("_") in ("grid", "replicates"):
                raise StudyError(f"{self.what} has no option {option}; write _{option.strip('_')}_")
            if not self.takes(option):
                raise unknown("option", option, named, f"of {self.what}")
        if isinstance(function, RFunction):
            self.fingerprint = function.fingerprint
        else:
            values = [value for place, value in texts if any(map(self.takes, place))]
            values += [value for _, value in leaves(self.options) if isinstance(value, str)]
            self.fingerprint = Fingerprint(function, sorted(set(values)))
        asked = tuple(step for step in steps if step in named and step not in self.options)
        taken = None if self.takes_all else frozenset(named)
        is_built_in = not self.fingerprint.local and modules.is_ours(
            modules.home_of(function).partition(".")[0]
        )
        self.call = Call(
            what=self.what,
            role=role,
            target=target,
            block=block,
            generator=generator,
            parameters=taken,
            required=required,
            steps=asked,
            is_numbered=isinstance(function, RFunction) and function.is_numbered,
            is_traced=not (self.is_in_r or is_built_in),
        )

    def takes(self, key: str) -> bool:
        return self.takes_all or key in self.parameters

    def arguments(self, offered: Mapping[str, Any], *, complete: bool) -> dict[str, Any]:
        """Of the values on offer and its own options, those that it asks for.

        They are `complete` unless a set-up may yet supply the rest.
        """
        taken = offered if self.takes_all else self.parameters
        given = {key: value for key, value in offered.items() if key in taken} | self.options
        lacking = self.call.required.difference(given, self.call.steps)
        if lacking and complete:
            raise StudyError(
                f"{self.what} needs {min(lacking)!r}; give it in the grid, in every row of the "
                "scenarios or as an option"
            )
        types = self.types
        for key, value in given.items():
            if type(value) is not types.get(key):
                given[key] = self._typed(key, value)
        return given

    def is_open(self, given: Collection[str]) -> bool:
        """Whether it could take anything from a set-up, beside these arguments."""
        return self.takes_all or bool(self.parameters.keys() - {*given, *self.call.steps})

    def _parameters_of(self, function: Any) -> dict[str, inspect.Parameter]:
        if isinstance(function, RFunction):
            return dict(function.parameters)
        try:
            return dict(inspect.signature(function).parameters)
        except ValueError:
            raise StudyError(f"{self.what} has no signature; wrap it in a function") from None

    def _typed(self, key: str, value: Any) -> Any:
        """The same value however it was written, in a type that the function can use."""
        wanted = self.types.get(key)
        if type(value) is int and wanted is float:
            return float(value)
        if type(value) is float and value.is_integer() and wanted is not float:
            return int(value) if wanted is int else WholeFloat(value)
        if wanted is bool and isinstance(value, str):
            switch = (SWITCHES | _LETTERS).get(value.lower())
            if switch is not None:
                return switch
            if self.parameters[key].annotation is not _Kind.empty:
                raise StudyError(f"{self.what} wants true or false for {key}, not {value!r}")
        return value

    def _take_supplied(
        self, role: Role, parameters: dict[str, Any], block: int | None
    ) -> str | None:
        """Remove what the engine supplies, and return the name under which a generator goes."""
        by_name = "rng" in parameters and parameters["rng"].kind is not _Kind.POSITIONAL_ONLY
        if role == "setup" or (role == "model" and by_name and not block):
            return "rng" if parameters.pop("rng", None) else None
        roles = _SUPPLIED.get(role) or (("rng", "size") if block else ("rng",))
        for _ in roles:
            first = next(iter(parameters.values()), None)
            if first is None or first.kind in (_Kind.KEYWORD_ONLY, _Kind.VAR_KEYWORD):
                raise StudyError(f"{self.what} must take {' and '.join(roles)} first")
            if first.kind is not _Kind.VAR_POSITIONAL:
                del parameters[first.name]
        if role == "model":
            return None
        if block and "rng" in parameters:
            raise StudyError(f"{self.what} is block-wise, so it takes `rngs`, one a replicate")
        generator = "rngs" if block else "rng"
        return generator if parameters.pop(generator, None) else None


def _block_size(function: Any, of_model: int | None) -> int | None:
    """The number of replicates that a function takes at once, or None if it is a plain one."""
    if isinstance(function, functools.partial) and not hasattr(function, BLOCK_MARK):
        function = function.func
    if not hasattr(function, BLOCK_MARK):
        return None
    return getattr(function, BLOCK_MARK) or of_model or _DEFAULT_BLOCK


def _wanted_type(parameter: inspect.Parameter) -> type | None:
    """What the annotation asks for. Without one, a default of text or of a truth value does."""
    annotation = parameter.annotation
    if annotation is parameter.empty:
        return type(parameter.default) if type(parameter.default) in (str, bool) else None
    text = annotation.__name__ if isinstance(annotation, type) else str(annotation)
    words = set(re.sub(r"(typing\.)?Optional\[", "", text).removesuffix("]").split(" | "))
    if "float" in words or "int" in words:
        return float if "float" in words else int
    takes_text = (
        bool(re.search(r"""\bstr\b|Literal\[.*['"]""", text)) and "dict" not in text.lower()
    )
    if "bool" in words:
        return None if takes_text else bool
    return str if takes_text else None
