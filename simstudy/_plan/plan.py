"""A study with its code loaded and its grid laid out: all that is checked before work starts."""

import copy
import difflib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

from simstudy._code import numba_cache
from simstudy._code.fingerprint import Fingerprint
from simstudy._code.references import UserFiles
from simstudy._compute.worker.jobs import Program, Scenario
from simstudy._errors import StudyError, unknown
from simstudy._measures.names import FURTHER, NEED_ROWS
from simstudy._plan.config.checks import share
from simstudy._plan.config.grid import Grid
from simstudy._plan.config.words import settled
from simstudy._plan.keys import Keys
from simstudy._plan.signature import Role, Signature
from simstudy._study import TARGET, Study, function_name
from simstudy._values import false_zeros

_PLAIN_LEAF = 100


class Plan:
    """A cell is one method in one scenario. `cells` has the key of each, scenario by scenario."""

    def __init__(self, study: Study) -> None:
        """Take a study that has been through `resolve`."""
        files = _installed(study)
        self._load(study, files)
        wants_text = {k for s in self.signatures for k, kind in s.types.items() if kind is str}
        wants_switch = {k for s in self.signatures for k, kind in s.types.items() if kind is bool}
        self.study, self.warnings = settled(study, wants_text - wants_switch)
        self._settle_options()
        study = self.study
        self.grid = Grid(study.grid, study.exclude, study.scenarios)
        self._check_everything_is_taken()
        self.block = self.model.call.block or _PLAIN_LEAF
        # The further measures that need the rows, each with the user's function if it has one.
        self.resampled: dict[str, Callable[..., Any] | None] = {
            function_name(measure): None if measure in NEED_ROWS else files.load(measure)
            for measure in study.measures
            if measure in NEED_ROWS or measure not in FURTHER
        }
        self.keys = Keys(study, self.model, self.setup, self.methods, self.shared, self.scores)
        for values in (study.options, *(s.options for s in self.signatures)):
            self.keys.hold(values)
        for axis in self.grid.axes:
            self.keys.hold(*axis.values)
        self.program = Program(
            files,
            self.model.call,
            self.setup.call if self.setup else None,
            methods={name: each.call for name, each in self.methods.items()},
            shared={name: each.call for name, each in self.shared.items()},
            scores={name: each.call for name, each in self.scores.items()},
            values=self.keys.values,
            offered=frozenset([*study.options, *self.grid.parameters, *self.shared]),
            leaf=None if study.keep_replicates else self.block,
            reference=None if study.keep_replicates else study.reference,
            further=tuple(m for m in FURTHER if m in study.measures and m not in NEED_ROWS),
            timeout=study.timeout,
        )
        self._zeros = {x for axis in self.grid.axes for x in false_zeros(axis.labels)}
        self._lay_out()
        numba_cache.refresh(function for found in self.fingerprints for function in found.compiled)

    @property
    def signatures(self) -> list[Signature]:
        named = (*self.methods.values(), *self.shared.values(), *self.scores.values())
        return [self.model, *filter(None, [self.setup]), *named]

    @property
    def fingerprints(self) -> list[Fingerprint]:
        """Of every function, and of every argument that is more than plain values."""
        return [*(signature.fingerprint for signature in self.signatures), *self.keys.fingerprints]

    def modules(self, kind: str) -> set[str]:
        """The study's "installed", "local" or "lazy" modules."""
        return {module for found in self.fingerprints for module in getattr(found, kind)}

    def on(self, grid: Grid) -> Self:
        """The same program, for other scenarios."""
        plan = copy.copy(self)
        plan.grid = grid
        plan._lay_out()
        return plan

    def scenario(self, number: int) -> Scenario:
        # Generators are keyed by the value as it was given, and the functions get what was meant.
        zeros = {
            key: 0.0
            for key, x in (self.grid.values(number).items() if self._zeros else ())
            if type(x) is float and x in self._zeros
        }
        given = self.arguments(number, zeros)
        stream, setup_stream, setup_key = self._streams[number]
        return Scenario(
            number,
            self.grid.labels(number),
            stream,
            setup_stream,
            setup_key,
            self.alpha(number),
            tuple(self.cells[number]),
            {what: self.keys.sent(arguments) for what, arguments in given.items()},
        )

    def arguments(self, scenario: int, mended: Mapping[str, Any] = {}) -> dict[str, dict[str, Any]]:
        """What each function that the scenario uses is given, by its `what`."""
        # The grid wins, so that +grid.key=… can sweep what a study has as an option.
        offered = {**self.study.options, **self.grid.values(scenario), **mended}
        used = [self.model, *filter(None, [self.setup]), *self.scores.values()]
        for name in self.methods:
            used += [] if self.grid.leaves_out(name, scenario) else self.keys.parts[name]
        complete = self.setup is None
        return {s.what: s.arguments(offered, complete=complete or s is self.setup) for s in used}

    def alpha(self, scenario: int) -> float:
        if not isinstance(key := self.study.alpha, str):
            return float(key)
        return share(f"{key}, which is the study's alpha,", self.grid.labels(scenario)[key])

    def kinds(self) -> Iterator[tuple[str, ...]]:
        """The methods that run together. Block-wise ones go apart, unless a step is common."""
        kinds = [
            [k for k, s in self.methods.items() if bool(s.call.block) is b] for b in (False, True)
        ]
        steps = [{step for name in kind for step in self.keys.parts[name][1:]} for kind in kinds]
        return (
            tuple(kind) for kind in ([[*self.methods]] if steps[0] & steps[1] else kinds) if kind
        )

    def step(self, methods: tuple[str, ...]) -> int:
        """The number of replicates that these methods are not split below."""
        size = max(self.methods[name].call.block or 1 for name in methods)
        return self.program.leaf or min(size, self.model.call.block or size)

    def _load(self, study: Any, files: UserFiles) -> None:
        def named(role: Role, specs: dict[str, Any], steps: Any = ()) -> dict[str, Signature]:
            block = self.model.call.block
            return {k: Signature(role, k, spec, files, steps, block) for k, spec in specs.items()}

        self.model = Signature("model", None, study.model, files)
        self.setup = None if study.setup is None else Signature("setup", None, study.setup, files)
        self.methods = named("method", study.methods, study.shared)
        self.shared = named("shared step", study.shared, study.shared)
        self.scores = named("score", study.scores)

    def _settle_options(self) -> None:
        study: Any = self.study
        specs = [study.model, *filter(None, [study.setup])]
        specs += [*study.methods.values(), *study.shared.values(), *study.scores.values()]
        for signature, spec in zip(self.signatures, specs, strict=True):
            signature.options |= {key: value for key, value in spec.items() if key != TARGET}

    def _lay_out(self) -> None:
        self._streams: list[tuple[str, str, str]] = []
        self.cells: list[dict[str, str]] = []
        self.data_keys: list[str] = []  # one for each scenario, as a cell's is for a method
        for number in range(len(self.grid)):
            found = self.keys.of_scenario(self.arguments(number), self.alpha(number))
            self._streams.append((found.stream, found.setup_stream, found.setup))
            self.cells.append(found.cells)
            self.data_keys.append(found.data)
        if not any(self.cells):
            raise StudyError("exclude leaves no method in any scenario")

    @property
    def streams(self) -> list[str]:
        return [streams[0] for streams in self._streams]

    def _check_everything_is_taken(self) -> None:
        wanted = {key for signature in self.signatures for key in signature.parameters}
        labels = {axis.key for axis in self.grid.axes if axis.named and len(axis.values[0]) > 1}
        labels |= {self.study.alpha, *self._row_names(wanted)}  # type: ignore[arg-type]
        for kind, keys in (("grid key", self.grid.parameters), ("option", self.study.options)):
            for key in keys:
                takers = [s for s in self.signatures if s.takes(key)]
                if key in self.shared:
                    raise StudyError(f"{key!r} is both a shared step and a {kind}; rename one")
                if not takers and key not in labels:
                    raise unknown(kind, key, wanted, "(neither the model nor a method takes it)")
                if takers and all(key in s.options for s in takers) and key not in labels:
                    raise StudyError(
                        f"the {kind} {key!r} has no effect, as {takers[0].what} sets its own {key}"
                    )
        for key in self.model.options.keys() & self.grid.parameters.keys():
            raise StudyError(f"{key!r} is both in the grid and an option of the model")

    def _row_names(self, wanted: set[str]) -> list[str]:
        """The columns of `scenarios` that just name its rows, and look like no misspelling."""
        rows: Any = self.study.scenarios or []
        unset = [*wanted - self.grid.parameters.keys()]
        return [
            axis.key
            for axis in self.grid.axes
            if axis.key not in self.study.grid and len(axis.labels) == len(rows)
            if isinstance(axis.labels[0], str) or axis.labels == [*range(1, len(rows) + 1)]
            if not difflib.get_close_matches(axis.key.lower(), unset, cutoff=0.7)
        ]


def _installed(study: Any) -> UserFiles:
    files = UserFiles()
    specs = [study.model, study.setup or {}]
    specs += [*study.methods.values(), *study.shared.values(), *study.scores.values()]
    for target in (*(spec.get(TARGET) for spec in specs), *study.measures):
        if isinstance(target, str):
            files.gather(target)
    files.install()
    return files
