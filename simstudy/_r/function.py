"""A function of an R file, in any role, as a Python function."""

import functools
import hashlib
import inspect
import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from simstudy._contract import Sample
from simstudy._errors import StudyError, unknown
from simstudy._freshness.record.fingerprint import Fingerprint
from simstudy._freshness.record.modules import PRIVATE
from simstudy._r import objects, returned, to_r
from simstudy._r.from_r import from_r, numbers
from simstudy._r.objects import RObject, RVector
from simstudy._r.session import RDied, RError, Script, Session
from simstudy._study import SIMDESIGN

# The arguments that the engine supplies first, in each role.
_SUPPLIED = {
    "model": (),
    "setup": (),
    "method": ("data",),
    "shared step": ("data",),
    "score": ("result", "sample"),
    "measure": ("rows",),
}
_Kind = inspect.Parameter
REPLICATION = "REPLICATION"


class RWarning(UserWarning):
    """A warning in R."""


class RMessage(UserWarning):
    """A message in R, such as that by which lme4 reports a singular fit."""


class Troubled(NamedTuple):
    """The value of a call with its warnings or its error, for `replayed` to raise in Python."""

    value: Any
    warnings: list[Warning]
    error: Exception | None


def replayed(answer: Any) -> Any:
    """The value of one call of R, with its warnings and its error raised here."""
    if type(answer) is not Troubled:
        return answer
    for warning in answer.warnings:
        warnings.warn(warning, stacklevel=1)
    if answer.error:
        raise answer.error
    return answer.value


def seed_from(rng: np.random.Generator) -> int:
    """The seed of R's generator for one call. It decides released draws, and must never change."""
    return int(rng.integers(2**31))


class RFunction:
    """The function `name` of a script, with its `parameters` as Python would describe them.

    It has a parameter `rng` whatever R's has, as R's own generator is seeded from that.
    """

    def __init__(self, script: Script, name: str, role: str, texts: Sequence[str]) -> None:
        """`texts` are those among the study's values, which may name a helper."""
        self.script, self.name, self.role = script, name, role
        self.__name__ = name
        session = script.session()
        answer, said = session.ask("describe", name=name, texts=list(texts))
        for each in said:
            if each.kind == "error":
                raise StudyError(f"cannot read the code of {script.path.name}: {each.text}")
        described = answer.entries()
        if "functions" in described:
            raise unknown("function", name, described["functions"].values, f"in {script.path.name}")
        formals = described["formals"].entries()
        self.is_numbered = bool(described["is_numbered"].values[0])  # it is told its replicate
        self.first = self._supplied(list(formals))
        self.parameters = {f"_{k}": _Kind(f"_{k}", _Kind.POSITIONAL_ONLY) for k in _SUPPLIED[role]}
        self.parameters["rng"] = _Kind("rng", _Kind.KEYWORD_ONLY)
        for key, default in formals.items():
            if key not in (*self.first, "rng"):  # R's names, such as conf.level, may be no Python's
                self.parameters[key] = _parameter(key, default)
        self.fingerprint = _fingerprint(script, name, described)

    def bind(self, options: Mapping[str, Any], **flags: bool) -> "BoundR":
        """The function with these values filled in. See `BoundR` for the flags."""
        return BoundR(self, {k: v for k, v in options.items() if k not in self.first}, **flags)

    def __call__(self, rows: Any) -> Any:
        """As a measure, which is given no options."""
        return self.bind({})(rows, rng=np.random.default_rng(0))

    def _supplied(self, formals: list[str]) -> list[str]:
        """R's own names for what the engine supplies."""
        wanted = _SUPPLIED[self.role]
        named = formals[: formals.index("...")] if "..." in formals else formals
        if len(named) < len(wanted) and "..." not in formals:
            raise StudyError(
                f"{self.name} in {self.script.path.name} must take {' and '.join(wanted)} first"
            )
        return [*named[: len(wanted)], *(f".{name}" for name in wanted[len(named) :])]


def _parameter(name: str, default: RVector | None) -> inspect.Parameter:
    """`default` is as `described_formals` in code.R gives it."""
    if name == "...":
        return _Kind("_", _Kind.VAR_KEYWORD)
    is_required = default is not None and default.kind == objects.LOGICAL and default.values[0] < 0
    value = _Kind.empty if is_required else from_r(default)
    return _Kind("_", _Kind.KEYWORD_ONLY, default=tuple(value) if type(value) is list else value)


def _fingerprint(script: Script, name: str, described: dict[str, Any]) -> Fingerprint:
    labels, texts = described["labels"].values, described["texts"].values
    fingerprint = Fingerprint((name, *texts))
    for label, text in zip(labels, texts, strict=True):
        both = fingerprint.parts.get(label, "") + text
        fingerprint.parts[label] = hashlib.sha256(both.encode()).hexdigest()[:12]
    fingerprint.parts.setdefault(script.label, "")
    fingerprint.reads_clock = bool(described["reads_clock"].values[0])
    fingerprint.local.add(f"{PRIVATE}{script.path}")
    return fingerprint


class BoundR:
    """An R function with a scenario's values, which are sent to R once.

    `for_python` says that a Python function may take what it returns, and `for_scores` that a score
    in R may.
    """

    def __init__(
        self,
        function: RFunction,
        options: Mapping[str, Any],
        *,
        for_python: bool = True,
        for_scores: bool = False,
    ) -> None:
        self._function, self._options = function, options
        self._for_python, self._for_scores = for_python, for_scores
        self._in_r: RObject | None = None  # the call with its options, as a session keeps it

    def __call__(self, *supplied: Any, rng: np.random.Generator, **steps: Any) -> Any:
        """One death of R may come from outside, so the call is then made once more."""
        arguments = [[value] for value in supplied], {key: [value] for key, value in steps.items()}
        seeds = [seed_from(rng)]
        try:
            answers = self.many(seeds, *arguments, is_alone=True)
        except RDied:
            try:
                answers = self.many(seeds, *arguments, is_alone=True)
            except RDied as error:
                raise RError(str(error)) from None
        return replayed(answers[0])

    def many(
        self,
        seeds: Sequence[int],
        supplied: Sequence[Sequence[Any]],
        steps: Mapping[str, Sequence[Any]],
        *,
        is_alone: bool = False,
    ) -> list[Any]:
        """Call the function once for each seed, in one trip to R. Each answer is for `replayed`."""
        function = self._function
        session = function.script.session()
        session.has_been_called = True
        columns = dict(zip(function.first, supplied, strict=True)) | dict(steps)
        keeps = function.role in ("setup", "shared step")
        keys = [session.new_key() for _ in seeds] if keeps else []
        answers, said = session.ask(
            "call",
            **self._call_in(session, list(steps)),
            role=function.role,
            seeds=np.array(seeds),
            arguments={
                k: to_r.column_of(to_r.argument(x, session) for x in v) for k, v in columns.items()
            },
            keys=keys,
            for_python=self._for_python or (is_alone and function.role == "model"),
            for_scores=self._for_scores,
        )
        troubles: dict[int, Troubled] = {}
        for call, kind, text, calls in said:
            for place in range(len(seeds)) if answers is None else [call]:
                trouble = troubles.setdefault(place, Troubled(None, [], None))
                if kind == "error":
                    troubles[place] = trouble._replace(error=_error(text, calls))
                else:
                    trouble.warnings.append(RWarning(text) if kind == "warning" else RMessage(text))
        if answers is None:
            self._in_r = None
            return list(troubles.values())
        read = _READERS[function.role](answers, session, keys)
        if function.role == "method" and function.name.startswith(SIMDESIGN):
            read = functools.partial(_with_value_kept, read)
        return _answers(read, len(seeds), troubles)

    def _call_in(self, session: Session, steps: list[str]) -> dict[str, Any]:
        """What a request says of the call, which is just its key if R has it already."""
        if self._in_r and self._in_r.session is session:
            return {"key": self._in_r.key}
        options = {key: to_r.argument(value, session) for key, value in self._options.items()}
        self._in_r = RObject(b"", None, session, session.new_key())
        name, first = self._function.name, self._function.first
        return {
            "key": self._in_r.key,
            "name": name,
            "first": first,
            "steps": steps or None,
            "options": options,
        }


def _error(text: str, calls: str) -> RError:
    """R's calls stand below the message in a traceback, as `replay` shows one."""
    error = RError(text)
    if calls:
        error.add_note("The calls in R, with the latest last:\n" + textwrap.indent(calls, "  "))
    return error


def _with_value_kept(read: Callable[[int], Any], place: int) -> returned.RResult:
    """A script's summary needs what its analysis returned, and not only the numbers in that."""
    result = read(place)
    result.kept = result.r_object.content
    return result


def _answers(read: Callable[[int], Any], count: int, troubles: dict[int, Troubled]) -> list[Any]:
    answers = []
    for place in range(count):
        trouble = troubles.get(place)
        try:
            value = None if trouble and trouble.error else read(place)
        except StudyError as error:
            value, trouble = None, Troubled(None, [], error)
        answers.append(trouble._replace(value=value) if trouble else value)
    return answers


def _samples(vector: RVector, session: Session, keys: list[str]) -> Callable[[int], Sample]:
    data, portable, hidden, rest = (part and part.values for part in vector.values)
    latest = np.maximum.accumulate(
        [place if each else 0 for place, each in enumerate(rest)]
    ).tolist()
    known: dict[int, tuple[Any, Any]] = {}

    def read(place: int) -> Sample:
        if latest[place] not in known:
            known[latest[place]] = returned.truth_and_null(rest[latest[place]])
        own = RObject(data[place], portable and portable[place])
        return Sample(own, *known[latest[place]], hidden and RObject(*hidden[place].values))

    return read


def _results(vector: RVector, session: Session, keys: list[str]) -> Callable[[int], Any]:
    names, portable, contents = (part and part.values for part in vector.values)
    rows = numbers(vector.values[1]).reshape(-1, len(names)).tolist() if names else []
    are_distinct = bool(names) and len(set(names)) == len(names)

    def read(place: int) -> Any:
        if are_distinct:
            result = dict(zip(names, rows[place], strict=True))
        elif names:
            attributes = {"names": vector.values[0]}
            result = returned.result(RVector(objects.REAL, np.array(rows[place]), attributes))
        else:
            result = returned.result(portable[place])
        if contents and isinstance(result, dict):
            result = returned.RResult(result)
            result.r_object = RObject(contents[place])
        return result

    return read


def _entries(vector: RVector, session: Session, keys: list[str]) -> Callable[[int], Any]:
    def read(place: int) -> dict[str, RObject]:
        if vector.kind != objects.LIST or (vector.values and not all(vector.names or [""])):
            raise StudyError("setup must return a list with a name for each entry")
        return {
            name: _kept(forms, session, f"{keys[0]}/{number}")
            for number, (name, forms) in enumerate(vector.entries().items(), start=1)
        }

    return read


def _steps(vector: RVector, session: Session, keys: list[str]) -> Callable[[int], RObject]:
    made = [_kept(forms, session, key) for forms, key in zip(vector.values, keys, strict=True)]
    return made.__getitem__


def _kept(forms: RVector, session: Session, key: str) -> RObject:
    content, portable = forms.values
    return RObject(content, portable, session, key)


_READERS: dict[str, Callable[[RVector, Session, list[str]], Callable[[int], Any]]] = {
    "model": _samples,
    "setup": _entries,
    "shared step": _steps,
    "method": _results,
    "score": lambda vector, *_: lambda place: returned.score(vector.values[place]),
    "measure": lambda vector, *_: lambda place: from_r(vector.values[place]),
}
