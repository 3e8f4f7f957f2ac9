"""A study with its code loaded and its grid laid out: all that is checked before work starts."""

import copy
import difflib
import linecache
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from simstudy._checks import function_name
from simstudy._config.grid import Grid
from simstudy._config.words import settle_words
from simstudy._errors import StudyError, unknown
from simstudy._freshness.record import dependencies, libraries, numba_cache
from simstudy._freshness.record.dependencies import CODE, DECLARED, ENGINE, FILE, LIBRARY, Current
from simstudy._freshness.record.files import ABSENT, Folders, shown
from simstudy._freshness.record.fingerprint import Fingerprint
from simstudy._freshness.record.run_record import by_method
from simstudy._measures.sums import Rules
from simstudy._measures.table import N_USED, NEED_ROWS, ON_REQUEST
from simstudy._plan.annotations import refuse_misfits
from simstudy._plan.columns import with_matched_columns
from simstudy._plan.functions import Functions
from simstudy._plan.keys import Keys
from simstudy._plan.program import Program, Scenario
from simstudy._plan.signature import Signature
from simstudy._r import RFunction, Summary
from simstudy._store.notes import Dependencies
from simstudy._study import SIMDESIGN, USUAL_ALPHA, Study, affecting
from simstudy._values import false_zeros, is_number

_PLAIN_BLOCK = 100  # the replicates of a plain model that are summed together


class Plan:
    """What a study asks for, and what its work will depend on.

    A cell is one method in one scenario. `cells` has the key of each, scenario by scenario. For
    each method, `dependencies` has those that are known before anything is run, and `labels` names
    the user's functions that it can reach.
    """

    def __init__(self, study: Study, folder: Path | None = None) -> None:
        """Take a study that has been through `resolve`, and the folder of its file."""
        self.folders = Folders(working=Path.cwd(), study=folder or Path.cwd())
        self.functions = functions = Functions(study, self.folders)
        study, self.warnings = with_matched_columns(study, functions)
        self.study = settle_words(study, functions.wants())
        functions.take_options(self.study)
        self.grid = Grid(self.study.grid, self.study.exclude, self.study.scenarios)
        self._check_everything_is_taken()
        self._refuse_misfits()
        self._zeros = {x for axis in self.grid.axes for x in false_zeros(axis.labels)}

        self.block = functions.model.call.block or _PLAIN_BLOCK
        self.unit = None if study.keep_replicates else self.block
        self._paired_with = study.reference if self.unit else None  # it runs beside every method
        # The further measures that need the rows, each with the user's function if it has one.
        self.resampled: dict[str, Callable[..., Any] | None] = {
            function_name(measure): None if measure in NEED_ROWS else self._own_measure(measure)
            for measure in study.measures
            if measure in NEED_ROWS or measure not in (*ON_REQUEST, N_USED)
        }
        self.keys = Keys(self.study, functions, self.unit, self._same_draws())
        self.keys.hold(self.study.options, *(each.options for each in functions))
        for axis in self.grid.axes:
            self.keys.hold(*axis.values)
        varies = isinstance(study.alpha, str) or isinstance(study.nominal_coverage, str)
        self._common_rules = None if varies else Rules.of(vars(study), {})
        takes_alpha = any(each.takes("alpha") for each in functions)
        self._may_mistake_alpha = takes_alpha and study.alpha is USUAL_ALPHA
        self._lay_out()

        self.declared = {
            FILE + name: self.folders.digest(name) for name in self.folders.declared(study.inputs)
        }
        self.labels = {
            method: {label for each in self._fingerprints_for(method) for label in each.parts}
            for method in functions.methods
        }
        read = by_method(functions.reads, self.labels)
        self.dependencies = {name: self._dependencies(name) | read[name] for name in read}
        self.program = self._program()
        compiled = [
            function for fingerprint in self.fingerprints for function in fingerprint.compiled
        ]
        if numba_cache.refresh(compiled):
            functions.files.install()  # a ufunc may have taken old code as its file was loaded

    @property
    def fingerprints(self) -> list[Fingerprint]:
        """Of every function, and of every argument that is more than plain values."""
        return [*(each.fingerprint for each in self.functions), *self.keys.fingerprints]

    @property
    def sources(self) -> list[str]:
        """The files of the user's functions."""
        in_r = [str(path) for each in self.functions.files.scripts.values() for path in each.texts]
        return sorted({*in_r, *(name for each in self.fingerprints for name in each.sources)})

    @property
    def streams(self) -> list[str]:
        """The key of each scenario's generators."""
        return [keys.stream for keys in self._scenario_keys]

    def current(self) -> Current:
        """What can tell the present digest or version of anything that work depends on."""

        def r_version(package: str) -> str:
            versions = (
                script.version_of(package) for script in self.functions.files.scripts.values()
            )
            return next((version for version in versions if version != ABSENT), ABSENT)

        known = {k: v for each in self.dependencies.values() for k, v in each.items()}
        return Current(known, self.folders, r_version)

    def modules(self, kind: str) -> set[str]:
        """The study's "installed", "local" or "lazy" modules."""
        return {
            module for fingerprint in self.fingerprints for module in getattr(fingerprint, kind)
        }

    def on(self, grid: Grid) -> Self:
        """The same program, for other scenarios."""
        plan = copy.copy(self)
        plan.grid = grid
        plan._lay_out()
        return plan

    def scenario(self, number: int) -> Scenario:
        """All that a worker needs to know of one scenario."""
        # A grid value such as 1e-17 from `arange` reaches the functions as 0. The generators' keys
        # keep the value as it was given, so that earlier draws stay the same.
        values = self.grid.values(number) if self._zeros else {}
        zeros = {key: 0.0 for key, x in values.items() if type(x) is float and x in self._zeros}
        keys = self._scenario_keys[number]
        return Scenario(
            number=number,
            labels=self.grid.labels(number),
            stream=keys.stream,
            setup_stream=keys.setup_stream,
            setup_key=keys.setup,
            rules=self.rules(number),
            given_alphas=self.given_alphas(number),
            methods=tuple(keys.cells),
            arguments={k: self.keys.sent(v) for k, v in self.arguments(number, zeros).items()},
        )

    def arguments(self, scenario: int, mended: Mapping[str, Any] = {}) -> dict[str, dict[str, Any]]:
        """What each function that the scenario uses is given, by its `what`."""
        functions = self.functions
        # The grid wins, so that +grid.key=… can sweep what a study has as an option.
        offered = {**self.study.options, **self.grid.values(scenario), **mended}
        used = functions.common.copy()
        for name, parts in functions.with_steps.items():
            if not self.grid.leaves_out(name, scenario):
                used += parts
        setup = functions.setup
        return {s.what: s.arguments(offered, complete=setup is None or s is setup) for s in used}

    def rules(self, scenario: int) -> Rules:
        """How the scenario's outcomes are summed."""
        return self._common_rules or Rules.of(vars(self.study), self.grid.labels(scenario))

    def given_alphas(self, scenario: int) -> dict[str, list[float]]:
        """By method, any value called alpha that it gets, if the study leaves its own unsaid.

        That may be the size of the tests, or anything else. Only the user knows.
        """
        if not self._may_mistake_alpha:
            return {}
        arguments, given = self.arguments(scenario), {}
        for method in self.cells[scenario]:
            parts = self.functions.with_steps[method]
            values: Any = (arguments[part.what].get("alpha") for part in parts)
            if others := {float(x) for x in values if is_number(x) and x != USUAL_ALPHA}:
                given[method] = sorted(others)
        return given

    def groups(self, methods: tuple[str, ...]) -> list[tuple[str, ...]]:
        """The methods that run together. Block-wise ones go apart, unless a step is common."""
        plain = tuple(name for name in methods if not self.functions.methods[name].call.block)
        blockwise = tuple(name for name in methods if name not in plain)
        ours, theirs = (
            {step for name in group for step in self.functions.with_steps[name][1:]}
            for group in (plain, blockwise)
        )
        return [methods] if ours & theirs else [group for group in (plain, blockwise) if group]

    def smallest_job(self, methods: tuple[str, ...]) -> int:
        """The fewest replicates that these methods are given at once: one, or else a block."""
        if self._paired_with:
            methods = (*methods, self._paired_with)
        size = max(self.functions.methods[name].call.block or 1 for name in methods)
        return min(size, self.functions.model.call.block or size)

    def functions_for(self, method: str) -> list[Signature]:
        """Those that a method's work depends on. Paired sums depend on the reference too."""
        functions = self.functions
        used = [functions.model, *functions.scores.values(), *functions.with_steps[method]]
        if self._paired_with:
            used += functions.with_steps[self._paired_with]
        if functions.setup and any(each.is_open(each.options) for each in used):
            used.append(functions.setup)
        return used

    def _fingerprints_for(self, method: str) -> list[Fingerprint]:
        return [*(each.fingerprint for each in self.functions_for(method)), *self.keys.fingerprints]

    def _dependencies(self, method: str) -> Dependencies:
        """The code, the libraries under it, and the declared inputs."""
        modules = {"numpy"}.union(*(each.installed for each in self._fingerprints_for(method)))
        return {
            ENGINE: dependencies.ENGINE_NUMBER,
            DECLARED: "\n".join(shown(name.removeprefix(FILE)) for name in self.declared),
            LIBRARY + libraries.PYTHON: libraries.version(libraries.PYTHON),
            **self.declared,
            **dependencies.of_modules(modules),
            **{CODE + f.what: self.keys.digest(f.fingerprint) for f in self.functions_for(method)},
        }

    def _own_measure(self, reference: Any) -> Callable[..., Any]:
        function = self.functions.files.load(reference, "measure")
        is_summary = isinstance(function, RFunction) and function.name.startswith(SIMDESIGN)
        return Summary(function) if is_summary else function  # type: ignore[arg-type]

    def _lay_out(self) -> None:
        self._scenario_keys = [
            self.keys.of_scenario(self.arguments(number), self.rules(number))
            for number in range(len(self.grid))
        ]
        self.cells = [keys.cells for keys in self._scenario_keys]
        self.data_keys = [keys.data for keys in self._scenario_keys]
        if not any(self.cells):
            raise StudyError("exclude leaves no method in any scenario")

    def _program(self) -> Program:
        study, functions = self.study, self.functions
        return Program(
            files=functions.files,
            folders=self.folders,
            model=functions.model.call,
            setup=functions.setup.call if functions.setup else None,
            methods={name: each.call for name, each in functions.methods.items()},
            shared={name: each.call for name, each in functions.shared.items()},
            scores={name: each.call for name, each in functions.scores.items()},
            values=self.keys.values,
            offered=frozenset([*study.options, *self.grid.parameters, *functions.shared]),
            unit=self.unit,
            reference=self._paired_with,
            settings=affecting(study, "results", "running"),
            began=functions.began,
            cell_sources={
                name: "".join(linecache.getlines(name))
                for name in self.sources
                if not Path(name).is_file()
            },
        )

    def _check_everything_is_taken(self) -> None:
        wanted = {key for signature in self.functions for key in signature.parameters}
        labels = {axis.key for axis in self.grid.axes if axis.named and len(axis.values[0]) > 1}
        labels |= {self.study.alpha, *self._row_names(wanted)}  # type: ignore[arg-type]
        for kind, keys in (("grid key", self.grid.parameters), ("option", self.study.options)):
            for key in keys:
                takers = [s for s in self.functions if s.takes(key)]
                if key in self.functions.shared:
                    raise StudyError(f"{key!r} is both a shared step and a {kind}; rename one")
                if not takers and key not in labels:
                    raise unknown(kind, key, wanted, "(neither the model nor a method takes it)")
                if takers and all(key in s.options for s in takers) and key not in labels:
                    raise StudyError(
                        f"the {kind} {key!r} has no effect, as {takers[0].what} sets its own {key}"
                    )
        for key in self.functions.model.options:
            if key in self.grid.parameters:
                raise StudyError(f"{key!r} is both in the grid and an option of the model")

    def _same_draws(self) -> set[str]:
        """The parameters that are named, and those that a named axis of settings sets."""
        named = self.study.same_draws
        drawing = filter(None, [self.functions.model, self.functions.setup])
        known = [*self.grid.parameters, *self.study.options]
        known += [key for each in drawing for key in (*each.parameters, *each.options)]
        for name in named:
            if name not in known:
                raise unknown("parameter", name, known, "in same_draws")
        return {*named, *(key for key, axis in self.grid.parameters.items() if axis in named)}

    def _refuse_misfits(self) -> None:
        on_grid = [pair for axis in self.grid.axes for each in axis.values for pair in each.items()]
        options = [(k, v) for k, v in self.study.options.items() if k not in self.grid.parameters]
        for each in self.functions:
            offered = (pair for pair in (*on_grid, *options) if pair[0] not in each.options)
            refuse_misfits(each.what, each.parameters, [*each.options.items(), *offered])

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
