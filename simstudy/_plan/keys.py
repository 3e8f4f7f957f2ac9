"""The keys of a study's generators, and of its stored work.

A generator's key must stay the same in every release and environment. A cell's key is a digest of
all that its numbers rest on, and starts with a prefix that all the cells of its method share.
"""

import uuid
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from simstudy._code.digests import canonical, digest_of, joined_digest, outline
from simstudy._code.fingerprint import Fingerprint
from simstudy._code.imports import installed_digest
from simstudy._compute.worker.jobs import Held
from simstudy._errors import StudyError
from simstudy._plan.signature import Signature
from simstudy._study import Study
from simstudy._values import WholeFloat

WORKER_MODULE = "simstudy._compute.worker.work"
_PLAIN = {type(None), bool, int, float, str, WholeFloat, np.float64, np.int64}


class ScenarioKeys(NamedTuple):
    stream: str
    setup_stream: str
    setup: str
    data: str
    cells: dict[str, str]


class _Value(NamedTuple):
    value: Any  # kept, so that its id is not reused
    lasting: Any  # for a generator's key
    exact: str  # for a cell's key


class Keys:
    """`parts` has for each method its signature, and then those of the steps that it rests on."""

    def __init__(
        self,
        study: Study,
        model: Signature,
        setup: Signature | None,
        methods: Mapping[str, Signature],
        shared: Mapping[str, Signature],
        scores: Mapping[str, Signature],
    ) -> None:
        self._study, self._model, self._setup, self._scores = (
            study,
            model,
            setup,
            [*scores.values()],
        )
        self.parts = {name: _with_steps(method, shared, ()) for name, method in methods.items()}
        self.engine = installed_digest(WORKER_MODULE)
        self.values: list[Any] = []
        self.fingerprints: list[Fingerprint] = []
        self._held: dict[int, Held] = {}
        self._known: dict[int, _Value] = {}
        self._never = uuid.uuid4().hex  # for what cannot be followed, which counts as changed
        self.data_prefix = digest_of(self.engine, self._code(model), model.call.block)[:8]
        self.prefixes = {
            name: self.data_prefix + digest_of(name, *map(self._code, parts))[:8]
            for name, parts in self.parts.items()
        }

    def hold(self, *arguments: Mapping[str, Any]) -> None:
        """Put these values in the program, unless they are plain."""
        for value in (value for each in arguments for value in each.values()):
            if type(value) not in _PLAIN and id(value) not in self._held:
                self._held[id(value)] = Held(len(self.values))
                self.values.append(value)

    def sent(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        return {k: v if type(v) in _PLAIN else self._held[id(v)] for k, v in arguments.items()}

    def of_scenario(self, given: Mapping[str, Mapping[str, Any]], alpha: float) -> ScenarioKeys:
        """`given` has the arguments of each function that the scenario uses."""
        study, model, setup = self._study, self._model, self._setup
        drawn_with = [self._lasting(s.defaults | given[s.what]) for s in (model, setup) if s]  # type: ignore[operator]
        stream = digest_of(study.seed, *drawn_with)
        setup_stream = setup_key = ""
        if setup:
            setup_stream = digest_of(study.seed, "setup", drawn_with[1])
            setup_key = digest_of(setup_stream, self._call(setup, given, ""))
        # The stream stands for the model's plain arguments already.
        data = self.data_prefix + joined_digest(stream, self._call(model, given, setup_key, False))
        scores = sorted(self._call(score, given, setup_key) for score in self._scores)
        cells = {
            name: joined_digest(
                data, *scores, "", *(self._call(p, given, setup_key) for p in parts)
            )
            for name, parts in self.parts.items()
            if parts[0].what in given
        }
        if not study.keep_replicates:
            rules = repr((alpha, cells.get(study.reference or ""), sorted(study.measures)))  # type: ignore[type-var]
            cells = {name: joined_digest(key, rules) for name, key in cells.items()}
        cells = {name: self.prefixes[name] + key for name, key in cells.items()}
        return ScenarioKeys(stream, setup_stream, setup_key, data, cells)

    def _code(self, signature: Signature) -> str:
        return self._digest(signature.fingerprint)

    def _digest(self, found: Fingerprint) -> str:
        return found.digest + self._never * bool(found.opaque)

    def _call(
        self, signature: Signature, given: Mapping[str, Any], setup_key: str, plain: bool = True
    ) -> str:
        """A function with its arguments, as text. Without `plain`, only the other arguments."""
        own = given[signature.what]
        arguments = [
            (key, canonical(value, repr) if type(value) in _PLAIN else [self._value(value).exact])
            for key, value in (signature.defaults | own).items()
            if plain or type(value) not in _PLAIN
        ]
        setup_key = setup_key if setup_key and signature.is_open(own) else ""
        return ascii((signature.what, self._code(signature), sorted(arguments), setup_key))

    def _lasting(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        return {
            key: canonical(value, repr) if type(value) in _PLAIN else self._value(value).lasting
            for key, value in arguments.items()
        }

    def _value(self, value: Any) -> _Value:
        """A large value recurs in every scenario, and is digested once."""
        if id(value) not in self._known:
            digests = []

            def of_object(part: Any) -> dict[str, Any]:
                self.fingerprints.append(found := Fingerprint(part))
                digests.append(self._digest(found))
                return (
                    {"fingerprint": found.digest} if found.lasting else {"outline": outline(part)}
                )

            lasting = canonical(value, of_object)
            if isinstance(value, int | float | str | list | tuple | Mapping):
                # The user's own kind of number or container may have methods.
                self.fingerprints.append(kind := Fingerprint(type(value)))
                digests += [self._digest(kind)] * bool(kind.local)
            self._known[id(value)] = _Value(value, lasting, digest_of(lasting, digests))
        return self._known[id(value)]


def _with_steps(
    signature: Signature, shared: Mapping[str, Signature], above: tuple[Signature, ...]
) -> list[Signature]:
    if signature in above:
        raise StudyError(f"{signature.what} needs its own result")
    steps = (
        _with_steps(shared[step], shared, (*above, signature))
        for step in sorted(signature.call.steps)
    )
    return list(dict.fromkeys([signature, *(part for parts in steps for part in parts)]))
