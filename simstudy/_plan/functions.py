"""All the functions of a study, loaded and checked, each in its role."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

from simstudy._checks import GRID, TARGET, options_of
from simstudy._code.references import UserFiles
from simstudy._config.places import leaves
from simstudy._config.words import Wants
from simstudy._errors import StudyError
from simstudy._freshness.record.files import Folders
from simstudy._freshness.record.tracer import tracing
from simstudy._freshness.record.watcher import Watcher
from simstudy._plan.annotations import single_kinds
from simstudy._plan.signature import Role, Signature
from simstudy._study import Study, models_of


class Functions:
    """The models, the set-up, the methods, the shared steps and the scores. It iterates over all.

    `with_steps` has for each method its signature, and then those of the shared steps that it
    needs. `common` has for each model the functions that every cell of it uses. `reads` has what
    their files read as they were loaded, from the time `began` on.
    """

    def __init__(self, study: Study, folders: Folders) -> None:
        self.files = UserFiles(folders.study, texts=_texts(study), seed=study.seed)
        for target in (*(spec[TARGET] for spec in _specs(study)), *study.measures):
            if isinstance(target, str):
                self.files.gather(target)
        self.files.install()
        offered = leaves([study.grid, study.options, study.scenarios, _grids_of_models(study)])
        self._offered_texts = [(place, text) for place, text in offered if isinstance(text, str)]
        self.began = time.time_ns()
        watcher = Watcher(folders, self.began)
        self.reads = watcher.reads
        with watcher.watching(), tracing():
            for spec in _specs(study):
                self.files.run(spec[TARGET])

        given: Any = study
        self.models = {k: self._load("model", k, v) for k, v in models_of(vars(study)).items()}
        self.block = max(model.call.block or 0 for model in self.models.values()) or None
        self.setup = None if given.setup is None else self._load("setup", "", given.setup)
        self.methods = self._load_all("method", given.methods, steps=given.shared)
        self.shared = self._load_all("shared step", given.shared, steps=given.shared)
        self.scores = self._load_all("score", given.scores, steps={})
        beside_model = [*filter(None, [self.setup]), *self.scores.values()]
        self.common = {name: [model, *beside_model] for name, model in self.models.items()}
        self.with_steps = {name: self._with_steps(each, ()) for name, each in self.methods.items()}

    def __iter__(self) -> Iterator[Signature]:
        yield from (*self.models.values(), *filter(None, [self.setup]))
        for named in (self.methods, self.shared, self.scores):
            yield from named.values()

    def take(self, key: str) -> bool:
        return any(each.takes(key) for each in self)

    def wants(self) -> Wants:
        """What the signatures say of the values that their parameters should get."""
        text, switches = (
            {key for each in self for key, kind in each.types.items() if kind is wanted}
            for wanted in (str, bool)
        )
        parameters = [pair for each in self for pair in each.parameters.items()]
        kinds = [(key, single_kinds(parameter)) for key, parameter in parameters]
        declared = {
            key
            for key, each in parameters
            if each.annotation is not each.empty or isinstance(each.default, tuple | list | None)
        }
        bare = [(key, each.default) for key, each in parameters if each.annotation is each.empty]
        as_text = {key for key, own in kinds if own == {"str"}}
        as_text |= {key for key, default in bare if isinstance(default, str)}
        as_none = {key for key, own in kinds if "None" in own}
        as_none |= {key for key, default in bare if default is None}
        return Wants(
            text=text - switches,
            never_none=as_text - as_none,
            single={key for key, own in kinds if own},
            declared=declared,
        )

    def mention(self, word: str) -> bool:
        """Whether the user's files have this word, as they must if it names an output."""
        sources = [text for each in self.files.folders.values() for _, text in each.values()]
        sources += [
            text for script in self.files.scripts.values() for text in script.texts.values()
        ]
        return not sources or any(word.encode() in text for text in sources)

    def take_options(self, study: Study) -> None:
        """Take each function's own options again, once their yes and no have been settled."""
        for signature, spec in zip(self, _specs(study), strict=True):
            signature.options |= options_of(spec)

    def _load_all(
        self, role: Role, specs: Mapping[str, Any], steps: Mapping[str, Any]
    ) -> dict[str, Signature]:
        block = self.block
        return {k: self._load(role, k, spec, steps=steps, block=block) for k, spec in specs.items()}

    def _load(self, role: Role, name: str, spec: Any, **options: Any) -> Signature:
        return Signature(role, name, spec, self.files, self._offered_texts, **options)

    def _with_steps(self, signature: Signature, above: tuple[Signature, ...]) -> list[Signature]:
        if signature in above:
            raise StudyError(f"{signature.what} needs its own result")
        needed = [signature]
        for step in sorted(signature.call.steps):
            needed += self._with_steps(self.shared[step], (*above, signature))
        return list(dict.fromkeys(needed))


def _texts(study: Study) -> list[str]:
    """Every text among the values that the functions may be given."""
    options = [*map(options_of, _specs(study))]
    grids = [study.grid, *_grids_of_models(study)]
    labels = [list(axis) for grid in grids for axis in grid.values() if isinstance(axis, dict)]
    values = leaves([grids, labels, study.options, study.scenarios, options])
    return sorted({str(value) for _, value in values if isinstance(value, str)})


def _grids_of_models(study: Any) -> list[dict[str, Any]]:
    return [spec.get(GRID, {}) for spec in study.models.values()]


def _specs(study: Any) -> list[Mapping[str, Any]]:
    named = (*study.methods.values(), *study.shared.values(), *study.scores.values())
    return [*models_of(vars(study)).values(), *filter(None, [study.setup]), *named]
