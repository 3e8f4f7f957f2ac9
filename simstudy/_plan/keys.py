"""The keys of a study's generators and of its cells, which both follow from the arguments.

A generator's key must stay the same in every release and environment. A cell's key says what is
asked for, and nothing of the code. So the work of a cell is still found after an edit, and its
record then shows what has changed.
"""

import uuid
from collections.abc import Collection, Mapping
from pathlib import PurePath
from typing import Any, NamedTuple

from simstudy._checks import REPLICATES
from simstudy._code.digests import canonical, digest_of, joined_digest, outline
from simstudy._freshness.record import files
from simstudy._freshness.record.fingerprint import Fingerprint
from simstudy._measures.sums import Rules
from simstudy._plan.functions import Functions
from simstudy._plan.program import PLAIN
from simstudy._plan.signature import THE_MODEL, Signature
from simstudy._study import Study, keys_of_results
from simstudy._values import text

_NO_DEFAULT = object()


class ScenarioKeys(NamedTuple):
    """The keys of a scenario's two generators, its set-up, and each method's cell.

    A cell's key is here the one that it has if its model stands alone.
    """

    stream: str
    setup_stream: str
    setup: str
    cells: dict[str, str]


class _Value(NamedTuple):
    """The two digests of an argument that is more than a number or a text."""

    value: Any  # kept, so that its id is not reused
    lasting: Any  # for a generator's key
    exact: str  # for a cell's key


def paired_until(study: Any) -> int | None:
    """The number of replicates that the reference method has, if it has a number of its own."""
    return study.methods[study.reference].get(REPLICATES) if study.reference else None


def with_model(key: str, what: str) -> str:
    """The key of a cell under this model, from the key that it has if the model stands alone."""
    return key if what == THE_MODEL else joined_digest(key, what)


class Keys:
    """Makes the keys of one model's scenarios. A large argument is digested only once."""

    def __init__(
        self,
        study: Study,
        functions: Functions,
        model: Signature,
        unit: int | None,
        same_draws: Collection[str],
    ) -> None:
        """`same_draws` are the parameters that the generators' keys leave out."""
        self.same_draws = same_draws
        self._study, self._functions, self._model, self._unit = study, functions, model, unit
        settings = keys_of_results(study)
        self._settings = [digest_of(settings)] if settings else []
        self.fingerprints: list[Fingerprint] = []  # of the objects among the arguments
        self._known: dict[int, _Value] = {}
        self._this_run = uuid.uuid4().hex[:8]
        # A path near the model's file is keyed from there, so that a move changes no draw.
        self._source = model.source
        self._near = files.near(model.folder or functions.files.study_folder)

    def of_scenario(self, given: Mapping[str, Mapping[str, Any]], rules: Rules) -> ScenarioKeys:
        """`given` has the arguments of each function that the scenario uses."""
        study, functions = self._study, self._functions
        model, setup = self._model, functions.setup
        drawn_with = [self._lasting(s.defaults, given[s.what]) for s in (model, setup) if s]
        stream = digest_of(study.seed, *drawn_with)
        setup_stream = setup_key = ""
        if setup:
            setup_stream = digest_of(study.seed, "setup", drawn_with[1])
            setup_key = digest_of(setup_stream, self._call(setup, given, ""))
        # The model's numbers and texts are in `stream` already, so they are not added again. Those
        # in `same_draws` are the exception.
        of_model = self._call(model, given, setup_key, with_plain=False)
        data = joined_digest(stream, of_model, *self._settings)
        scores = sorted(self._call(score, given, setup_key) for score in functions.scores.values())
        cells = {
            name: joined_digest(
                data, *scores, "", *(self._call(p, given, setup_key) for p in parts)
            )
            for name, parts in functions.with_steps.items()
            if parts[0].what in given
        }
        if self._unit:
            reference = cells.get(study.reference or "")
            # Stored work is found by this text, so the level stands in it only where it is used.
            level = [rules.level] if rules.level else []
            summed = repr((self._unit, rules.alpha, reference, list(rules.further), *level))
            fewer = paired_until(study) if reference else None
            paired = [summed, str(fewer)] if fewer else [summed]
            cells = {
                name: joined_digest(key, *([summed] if name == study.reference else paired))
                for name, key in cells.items()
            }
        return ScenarioKeys(stream, setup_stream, setup_key, cells)

    def digest(self, fingerprint: Fingerprint) -> str:
        """What cannot be followed never counts as unchanged."""
        return fingerprint.digest + self._this_run if fingerprint.opaque else fingerprint.digest

    def describe_value(self, value: Any) -> str:
        """A short text that differs where a cell's key would, and that shows a plain value."""
        value = self._movable(value) if type(value) is str else value
        if type(value) in PLAIN and len(text(value)) <= 40:
            return text(value)
        return "#" + (digest_of(value) if type(value) in PLAIN else self._value(value).exact)[:12]

    def _call(
        self,
        signature: Signature,
        given: Mapping[str, Any],
        setup_key: str,
        *,
        with_plain: bool = True,
    ) -> str:
        """A function's arguments as text. One that is the default counts as not given."""
        own, arguments = given[signature.what], []
        for key, value in own.items():
            if type(value) not in PLAIN:
                arguments.append((key, [self._value(value).exact]))
            elif not (with_plain or key in self.same_draws):
                continue
            elif not _is_default(value, signature.defaults.get(key, _NO_DEFAULT)):
                arguments.append((key, canonical(value, repr, self._movable)))
        uses_setup = bool(setup_key) and signature.is_open(own)
        what = THE_MODEL if signature is self._model else signature.what
        return ascii((what, sorted(arguments), setup_key if uses_setup else ""))

    def _lasting(self, defaults: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
        lasting = {}
        for key, value in {**defaults, **given}.items():
            if key in self.same_draws:
                continue
            if type(value) is str:
                lasting[key] = self._movable(value, by_code=value == defaults.get(key))
            elif type(value) in PLAIN:
                lasting[key] = canonical(value, repr)
            else:
                lasting[key] = self._value(value).lasting
        return lasting

    def _movable(self, path: str, *, by_code: bool = False) -> str:
        """Code can build a path to a folder above its own. A study file spells such a path out."""
        return files.movable(path, self._near if by_code else self._near[:1], self._source)

    def _value(self, value: Any) -> _Value:
        if id(value) not in self._known:
            digests = []

            def of_object(part: Any) -> dict[str, Any]:
                if isinstance(part, PurePath):
                    part = type(part)(self._movable(str(part), by_code=True))
                fingerprint = Fingerprint(part)
                self.fingerprints.append(fingerprint)
                digests.append(self.digest(fingerprint))
                return (
                    {"fingerprint": fingerprint.digest}
                    if fingerprint.lasting
                    else {"outline": outline(part)}
                )

            lasting = canonical(value, of_object, self._movable)
            if isinstance(value, int | float | str | list | tuple | Mapping):
                kind = Fingerprint(type(value))
                if kind.local:  # the user's own kind of number or container may have methods
                    self.fingerprints.append(kind)
                    digests.append(self.digest(kind))
            self._known[id(value)] = _Value(value, lasting, digest_of(lasting, digests))
        return self._known[id(value)]


def _is_default(value: Any, default: Any) -> bool:
    same_kind = type(default) in PLAIN and isinstance(value, bool) == isinstance(default, bool)
    return same_kind and bool(value == default)
