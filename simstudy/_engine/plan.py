"""A study with its code loaded and its grid laid out: all that is checked before work starts."""

from collections.abc import Iterator
from typing import Any

from simstudy._code.fingerprint import canonical, digest_of
from simstudy._code.imports import installed_digest
from simstudy._code.references import Sources
from simstudy._config.grid import Grid, spelt
from simstudy._engine.calls import Signature
from simstudy._engine.jobs import Program, Scenario
from simstudy._errors import StudyError, unknown
from simstudy._study import TARGET, Study

WORKER_MODULE = "simstudy._engine.work"
_PLAIN_LEAF = 100
_PLAIN = (int, float, str)


class Plan:
    """A cell is one method in one scenario. Its key is a digest of all that its numbers rest on."""

    def __init__(self, study: Study) -> None:
        """Take a study that has been through `resolve`."""
        self.study = study
        self.grid = Grid(study.grid, study.exclude)
        model: Any = study.model
        methods: Any = study.methods
        sources = Sources()
        for spec in (model, *methods.values()):
            if isinstance(spec[TARGET], str):
                sources.gather(spec[TARGET])
        sources.install()
        self.model = Signature(None, model, None)
        self.methods = {
            name: Signature(name, spec, self.model.call.block) for name, spec in methods.items()
        }
        self._check_everything_is_taken()
        self.block = self.model.call.block or _PLAIN_LEAF
        self.program = Program(
            sources,
            self.model.call,
            {name: signature.call for name, signature in self.methods.items()},
            study.alpha,
            None if study.keep_replicates else self.block,
            None if study.keep_replicates else study.reference,
        )
        self.engine = installed_digest(WORKER_MODULE)
        self._constants: dict[int, tuple[Any, Any]] = {}
        self.streams: list[str] = []
        self.cells: list[dict[str, str]] = []
        for scenario in map(self.scenario, range(len(self.grid))):
            self.streams.append(scenario.stream)
            self.cells.append(self._cells(scenario))
        if not any(self.cells):
            raise StudyError("exclude leaves no method in any scenario")

    @property
    def signatures(self) -> list[Signature]:
        return [self.model, *self.methods.values()]

    def scenario(self, number: int) -> Scenario:
        # The grid wins, so that +grid.key=… can sweep what a study has as an option.
        offered = {**self.study.options, **self.grid.values(number)}
        model = self.model.arguments(offered)
        return Scenario(
            number,
            spelt(self.grid.labels(number)),
            self.streams[number] if number < len(self.streams) else self._stream(model),
            model,
            {
                name: signature.arguments(offered)
                for name, signature in self.methods.items()
                if not self.grid.leaves_out(name, number)
            },
        )

    def kinds(self) -> Iterator[tuple[str, ...]]:
        """The plain methods and the block-wise ones, which are run apart."""
        for blockwise in (False, True):
            if names := [k for k, s in self.methods.items() if bool(s.call.block) is blockwise]:
                yield tuple(names)

    def step(self, methods: tuple[str, ...]) -> int:
        """The number of replicates that these methods are not split below."""
        size = max(self.methods[name].call.block or 1 for name in methods)
        return self.program.leaf or min(size, self.model.call.block or size)

    def _stream(self, model: dict[str, Any]) -> str:
        return digest_of(self.study.seed, self._canonical(self.model.defaults | model))

    def _cells(self, scenario: Scenario) -> dict[str, str]:
        shared = self.engine, self.model.fingerprint.digest, self.model.call.block, scenario.stream
        keys = {
            name: digest_of(
                *shared,
                name,
                signature.fingerprint.digest,
                self._canonical(signature.defaults | scenario.methods[name]),
            )
            for name, signature in self.methods.items()
            if name in scenario.methods
        }
        if self.study.keep_replicates:
            return keys
        reference = keys.get(self.study.reference or "")
        return {name: digest_of(key, self.study.alpha, reference) for name, key in keys.items()}

    def _canonical(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Large values recur in every scenario, and are digested once."""
        plain = {}
        for key, value in arguments.items():
            if value is None or isinstance(value, _PLAIN):
                plain[key] = canonical(value)
                continue
            if id(value) not in self._constants:
                self._constants[id(value)] = value, canonical(value)
            plain[key] = self._constants[id(value)][1]
        return plain

    def _check_everything_is_taken(self) -> None:
        wanted = {key for signature in self.signatures for key in signature.parameters}
        named = {axis.key for axis in self.grid.axes if axis.named and len(axis.values[0]) > 1}
        for kind, keys in (("grid key", self.grid.parameters), ("option", self.study.options)):
            for key in keys:
                takers = [s for s in self.signatures if s.takes(key)]
                if not takers and key not in named:
                    raise unknown(kind, key, wanted, "(neither the model nor a method takes it)")
                if takers and all(key in s.options for s in takers):
                    raise StudyError(
                        f"the {kind} {key!r} has no effect, as {takers[0].what} sets its own {key}"
                    )
        for key in self.model.options.keys() & self.grid.parameters.keys():
            raise StudyError(f"{key!r} is both in the grid and an option of the model")
