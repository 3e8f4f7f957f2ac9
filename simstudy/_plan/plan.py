"""A study with its code loaded and its grid laid out: all that is checked before work starts."""

import copy
import itertools
import linecache
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from simstudy._checks import MODEL, REPLICATES, function_name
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
from simstudy._plan.columns import with_matched_columns
from simstudy._plan.functions import Functions
from simstudy._plan.keys import Keys, paired_until, with_model
from simstudy._plan.program import HeldValues, Program, Scenario
from simstudy._plan.signature import Signature
from simstudy._plan.unused import check_values, repeating_keys, without_keys_of
from simstudy._r import RFunction, Summary
from simstudy._store.notes import Dependencies
from simstudy._study import SIMDESIGN, USUAL_ALPHA, Study, affecting
from simstudy._values import false_zeros, is_number

_PLAIN_BLOCK = 100  # the replicates of a plain model that are summed together


class Plan:
    """What a study asks for, and what its work will depend on.

    A cell is one method in one scenario. `cells` has the key of each, scenario by scenario. For
    each model and method, `dependencies` has those that are known before anything is run. For each
    method, `labels` names the user's functions that it can reach.
    """

    def __init__(
        self, study: Study, folder: Path | None = None, left_out: Mapping[str, Any] = {}
    ) -> None:
        """Take the parts of a `Resolved`: its study, its folder and what it has left out."""
        self.folders = Folders(working=Path.cwd(), study=folder or Path.cwd())
        functions, remarks = Functions(study, self.folders), list[str]()
        if left_out:
            study, remarks = without_keys_of(left_out, study, functions, self.folders)
            functions = Functions(study, self.folders)
        self.functions = functions
        study, of_columns = with_matched_columns(study, functions)
        self.study = settle_words(study, functions.wants())
        self.warnings = [*remarks, *of_columns, *repeating_keys(self.study, functions)]
        functions.take_options(self.study)
        self.grid = Grid(self.study)
        check_values(self.study, functions, self.grid)
        self._zeros = {x for axis in self.grid.axes for x in false_zeros(axis.labels)}

        self.blocks = {k: m.call.block or _PLAIN_BLOCK for k, m in functions.models.items()}
        # By model, the replicates in the smallest sum.
        self.units = {} if study.keep_replicates else self.blocks
        self._paired_with = study.reference if self.units else None  # it runs beside every method
        # The methods that run on only the first so many replicates.
        methods: Any = study.methods
        self.fewer = {k: spec[REPLICATES] for k, spec in methods.items() if REPLICATES in spec}
        # The further measures that need the rows, each with the user's function if it has one.
        self.resampled: dict[str, Callable[..., Any] | None] = {
            function_name(measure): None if measure in NEED_ROWS else self._own_measure(measure)
            for measure in study.measures
            if measure in NEED_ROWS or measure not in (*ON_REQUEST, N_USED)
        }
        same_draws = self._same_draws()
        self.keys = {
            name: Keys(self.study, functions, model, self.units.get(name), same_draws)
            for name, model in functions.models.items()
        }
        self._held = HeldValues()
        self._held.hold(self.study.options, *(each.options for each in functions))
        for axis in self.grid.axes:
            self._held.hold(*axis.values)
        varies = isinstance(study.alpha, str) or isinstance(study.nominal_coverage, str)
        self._common_rules = None if varies else Rules.of(vars(study), {})
        takes_alpha = any(each.takes("alpha") for each in functions)
        self._may_mistake_alpha = takes_alpha and study.alpha is USUAL_ALPHA
        self._lay_out()

        self.declared = {
            FILE + name: self.folders.digest(name) for name in self.folders.declared(study.inputs)
        }
        self.labels: dict[str, set[str]] = {method: set() for method in functions.methods}
        pairs = list(itertools.product(functions.models, functions.methods))
        for model, method in pairs:
            self.labels[method].update(*(f.parts for f in self._fingerprints_for(model, method)))
        read = by_method(functions.reads, self.labels)
        self.dependencies = {pair: self._dependencies(*pair) | read[pair[1]] for pair in pairs}
        self.program = self._program()
        compiled = [
            function for fingerprint in self.fingerprints for function in fingerprint.compiled
        ]
        if numba_cache.refresh(compiled):
            functions.files.install()  # a ufunc may have taken old code as its file was loaded

    @property
    def fingerprints(self) -> list[Fingerprint]:
        """Of every function, and of every argument that is more than plain values."""
        of_values = (each for keys in self.keys.values() for each in keys.fingerprints)
        return [*(each.fingerprint for each in self.functions), *of_values]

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
        keys, model = self._scenario_keys[number], self.grid.model(number)
        return Scenario(
            number=number,
            labels=self.grid.labels(number),
            model=model,
            unit=self.units.get(model),
            stream=keys.stream,
            setup_stream=keys.setup_stream,
            setup_key=keys.setup,
            rules=self.rules(number),
            given_alphas=self.given_alphas(number),
            methods=tuple(keys.cells),
            arguments={k: self._held.sent(v) for k, v in self.arguments(number, zeros).items()},
        )

    def arguments(self, scenario: int, mended: Mapping[str, Any] = {}) -> dict[str, dict[str, Any]]:
        """What each function that the scenario uses is given, by its `what`."""
        functions = self.functions
        # The grid wins, so that +grid.key=… can sweep what a study has as an option.
        offered = {**self.study.options, **self.grid.values(scenario), **mended}
        model = self.grid.model(scenario)
        used = functions.common[model].copy()
        for name, parts in functions.with_steps.items():
            if not self.grid.leaves_out(name, scenario):
                used += parts
        setup = functions.setup
        # A function is told which model it serves only if it has no other value for that name.
        named = {MODEL: model} | offered if model else offered
        return {
            each.what: each.arguments(
                named if MODEL in each.call.required else offered,
                complete=setup is None or each is setup,
            )
            for each in used
        }

    def cells_under(self, what: str, scenario: int) -> dict[str, str]:
        """The keys that the scenario's cells have if its model is called `what`."""
        alone = self._scenario_keys[scenario].cells
        return {method: with_model(key, what) for method, key in alone.items()}

    def model(self, scenario: int) -> Signature:
        return self.functions.models[self.grid.model(scenario)]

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
        return min(size, self.functions.block or size)

    def functions_for(self, model: str, method: str) -> list[Signature]:
        """Those that a method's work depends on. Paired sums depend on the reference too."""
        functions = self.functions
        used = [functions.models[model], *functions.scores.values(), *functions.with_steps[method]]
        if self._paired_with:
            used += functions.with_steps[self._paired_with]
        if functions.setup and any(each.is_open(each.options) for each in used):
            used.append(functions.setup)
        return used

    def _fingerprints_for(self, model: str, method: str) -> list[Fingerprint]:
        used = self.functions_for(model, method)
        return [*(each.fingerprint for each in used), *self.keys[model].fingerprints]

    def _dependencies(self, model: str, method: str) -> Dependencies:
        """The code, the libraries under it, and the declared inputs."""
        fingerprints, digest = self._fingerprints_for(model, method), self.keys[model].digest
        modules = {"numpy"}.union(*(each.installed for each in fingerprints))
        return {
            ENGINE: dependencies.ENGINE_NUMBER,
            DECLARED: "\n".join(shown(name.removeprefix(FILE)) for name in self.declared),
            LIBRARY + libraries.PYTHON: libraries.version(libraries.PYTHON),
            **self.declared,
            **dependencies.of_modules(modules),
            **{CODE + f.what: digest(f.fingerprint) for f in self.functions_for(model, method)},
        }

    def _own_measure(self, reference: Any) -> Callable[..., Any]:
        function = self.functions.files.load(reference, "measure")
        is_summary = isinstance(function, RFunction) and function.name.startswith(SIMDESIGN)
        return Summary(function) if is_summary else function  # type: ignore[arg-type]

    def _lay_out(self) -> None:
        numbers = range(len(self.grid))
        self._scenario_keys = [
            self.keys[self.grid.model(number)].of_scenario(
                self.arguments(number), self.rules(number)
            )
            for number in numbers
        ]
        self.cells = [self.cells_under(self.model(number).what, number) for number in numbers]
        if not any(self.cells):
            raise StudyError("exclude leaves no method in any scenario")

    def _program(self) -> Program:
        study, functions = self.study, self.functions
        return Program(
            files=functions.files,
            folders=self.folders,
            models={name: each.call for name, each in functions.models.items()},
            setup=functions.setup.call if functions.setup else None,
            methods={name: each.call for name, each in functions.methods.items()},
            shared={name: each.call for name, each in functions.shared.items()},
            scores={name: each.call for name, each in functions.scores.items()},
            values=self._held.values,
            offered=frozenset([*study.options, *self.grid.parameters, *functions.shared]),
            keeps_rows=study.keep_replicates,
            reference=self._paired_with,
            paired_until=paired_until(study),
            settings=affecting(study, "results", "running"),
            began=functions.began,
            cell_sources={
                name: "".join(linecache.getlines(name))
                for name in self.sources
                if not Path(name).is_file()
            },
        )

    def _same_draws(self) -> set[str]:
        """The parameters that are named, and those that a named axis of settings sets."""
        named = self.study.same_draws
        drawing = filter(None, [*self.functions.models.values(), self.functions.setup])
        known = [*self.grid.parameters, *self.study.options]
        known += [key for each in drawing for key in (*each.parameters, *each.options)]
        for name in named:
            if name not in known:
                raise unknown("parameter", name, known, "in same_draws")
        return {*named, *(key for key, axis in self.grid.parameters.items() if axis in named)}
