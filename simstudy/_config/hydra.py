"""The one place that calls Hydra: its override grammar, defaults lists and interpolation."""

import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.object_type import ObjectType
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import QuotedString, Transformer, ValueType
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy._checks import TARGET
from simstudy._config.anchors import anchor_all
from simstudy._config.catalog import STUDIES, studies
from simstudy._config.links import targets
from simstudy._config.places import Place, leaves
from simstudy._config.yaml_file import MOST_VALUES, read_value, read_yaml
from simstudy._errors import StudyError, listed
from simstudy._study import NAMED_FUNCTIONS, SINGLE_FUNCTIONS
from simstudy._text import read_text
from simstudy._values import Word

NO_SETTINGS = (
    "Hydra's own settings are not used here; sweep with -m seed=1,2,3, choose the folder with "
    "--out, and use a cluster with --shard or --scheduler"
)
_STORED_AS = "_simstudy_study"
_WORD = "\0"  # marks a `Word` while OmegaConf holds it, as that keeps plain text only


@dataclass(frozen=True)
class Override:
    """One override. A sweep has its values as a list in `value`."""

    text: str
    path: tuple[str, ...]
    value: Any
    adds: bool = False
    deletes: bool = False
    sweeps: bool = False


def parse_override(text: str) -> Override:
    if re.match(r"[+~]*hydra[./]", text):
        raise StudyError(f"{text}: {NO_SETTINGS}")
    if re.search(r"range\([^,]*,[^,]*,\s*[-+]?0*\.?0*\s*\)", text):
        raise StudyError(f"{text}: the step of a range cannot be zero")
    parser, written = OverridesParser.create(), _quoted(text)
    try:
        parsed = parser.parse_override(written)
        if parsed.value_type in (ValueType.INTERVAL_SWEEP, ValueType.GLOB_CHOICE_SWEEP):
            raise StudyError(f"{text}: list the values, or use range(start, stop, step)")
        if sweeps := parsed.is_sweep_override():
            values = parsed.sweep_iterator(Transformer.identity)
            value: Any = [_read(v, text) for v in itertools.islice(values, MOST_VALUES)]
            if len(value) == MOST_VALUES:
                raise StudyError(f"{text} has {MOST_VALUES:,} values or more, which is too many")
        elif value_text := written.partition("=")[2].lstrip():
            # Parsed by itself, as `parsed.value()` no longer tells what was in quotes.
            value = _read(parser.parse_rule(value_text, "value"), text)
        else:
            value = _read(parsed.value(), text)
    except (HydraException, ArithmeticError, RecursionError) as error:
        cause = str(error).splitlines()[0]
        raise StudyError(
            f"cannot read the override {text!r} ({cause}); write key=value, +key=value or ~key"
        ) from None
    adds = parsed.is_add() or parsed.is_force_add()
    path = tuple(parsed.key_or_group.split("."))
    return Override(text, path, value, adds, parsed.is_delete(), sweeps)


def _read(value: Any, text: str) -> Any:
    """Hydra leaves as text some words that mean more in a file, such as `no` and 010."""
    if isinstance(value, list):
        return [_read(item, text) for item in value]
    if isinstance(value, dict):
        return {getattr(key, "text", key): _read(item, text) for key, item in value.items()}
    if isinstance(value, QuotedString):
        return value.text
    null = re.search(r"(?i)\bnull\b", text.partition("=")[2])
    if value is None and null:
        return Word(null[0])
    return read_value(value) if isinstance(value, str) else value


def _quoted(text: str) -> str:
    """Hydra's grammar refuses a bare path with an accented letter, which a shell allows.

    It would also take the name of a variant, such as lasso(penalty=1), for a call of a function.
    """
    key, _, value = text.partition("=")
    if key == "reference" and re.fullmatch(r"[^'\"(,]+\([^']*=[^']*\)", value):
        return f"{key}='{value}'"
    plain = value.isascii() or re.search(r"""[,'"\[{(]""", value)
    return text if plain else f"{key}='{value}'"


def config_groups(config: Mapping[str, Any]) -> set[str]:
    entries = config.get("defaults") or []
    return {key.split()[-1] for entry in entries if isinstance(entry, dict) for key in entry}


def compose(config: dict[str, Any], folder: Path, choices: list[str]) -> dict[str, Any]:
    """Merge the files that a `defaults` list names, from `folder` or the built-in studies."""
    entries = [*config["defaults"], *([] if "_self_" in config["defaults"] else ["_self_"])]
    entries = [f"{e}@_global_" if _is_whole_study(e) else e for e in entries]
    places = [f"{_OurFiles.scheme()}://{place}" for place in (folder, STUDIES)]
    node = {**_marked(config), "defaults": entries, "hydra": {"searchpath": places}}
    _OurFiles.read = [config]
    with _errors_of("defaults"), _own_hydra():
        ConfigStore.instance().store(_STORED_AS, node)
        merged = _unmarked(OmegaConf.to_container(hydra.compose(_STORED_AS, choices)))
    _restore_targets(merged, _OurFiles.read)
    return merged


def _is_whole_study(entry: Any) -> bool:
    """Hydra would nest paper/study under the key `paper`, and ../study under no key at all."""
    is_above = isinstance(entry, str) and entry.startswith("../") and "@" not in entry
    return is_above or str(entry).lstrip("/") in studies()


def _restore_targets(merged: dict[str, Any], files: list[dict[str, Any]]) -> None:
    """Options that were merged over a function's bare name have replaced it. Put it back."""
    earlier = {place: value for file in files for place, value in leaves(file)}
    specs: dict[Place, Any] = {(key,): merged.get(key) for key in SINGLE_FUNCTIONS}
    for key in (key for key in NAMED_FUNCTIONS if isinstance(merged.get(key), dict)):
        specs |= {(key, str(name)): spec for name, spec in merged[key].items()}
    for place, spec in specs.items():
        if isinstance(spec, dict) and isinstance(earlier.get(place), str):
            spec.setdefault(TARGET, earlier[place])


class _OurFiles(ConfigSource):
    """Has Hydra read an included file as we read any other. `read` has those of one merge."""

    read: ClassVar[list[dict[str, Any]]] = []

    @staticmethod
    def scheme() -> str:
        return "simstudy"

    def load_config(self, config_path: str) -> ConfigResult:
        file = self._file(config_path)
        keys = read_yaml(file)
        if "hydra" in keys:
            raise StudyError(f"{file.name} has the key hydra, but {NO_SETTINGS}")
        if ".." in Path(config_path).parts:  # a study of its own, with its files beside it
            keys = anchor_all(keys, file.resolve().parent)
        self.read.append(keys)
        config = OmegaConf.create(_marked(keys))
        header = {"package": None} | _directives(read_text(file, file.stat().st_size))
        return ConfigResult(self.provider, self.full_path(), config, header)

    def available(self) -> bool:
        return self.is_group("")

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).resolve().is_dir()

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path).resolve().is_file()

    def list(self, config_path: str, results_filter: ObjectType | None) -> Any:
        """The choices within a group, which Hydra names when a choice is not found."""
        folder, names = Path(self.path, config_path), set()
        if results_filter != ObjectType.GROUP:
            names |= {file.stem for file in folder.glob("*.yaml")}
        if results_filter != ObjectType.CONFIG:
            names |= {inner.name for inner in folder.iterdir() if inner.is_dir()}
        return sorted(names)

    def _file(self, config_path: str) -> Path:
        return Path(self.path, config_path.removesuffix(".yaml") + ".yaml")


def _directives(text: str) -> dict[str, str]:
    """The lines such as `# @package _global_` with which a file begins."""
    directives = {}
    for line in filter(None, map(str.strip, text.splitlines())):
        if not re.match(r"#\s*@", line):
            break
        words = line.removeprefix("#").split()
        if len(words) != 2:
            raise ValueError(f"a header is # @KEY VALUE, not {line!r}")
        directives[words[0].removeprefix("@")] = words[1]
    return directives


@contextmanager
def _own_hydra() -> Iterator[None]:
    """Leave the state of a program that uses Hydra itself as it was."""
    callers, GlobalHydra.instance().hydra = GlobalHydra.instance().hydra, None
    try:
        with warnings.catch_warnings(), hydra.initialize(None, version_base="1.3"):
            Plugins.instance().register(_OurFiles)
            warnings.simplefilter("ignore")
            yield
    finally:
        GlobalHydra.instance().hydra = callers


@contextmanager
def _errors_of(what: str) -> Iterator[None]:
    try:
        yield
    except StudyError:
        raise
    except RecursionError:
        raise StudyError(f"cannot resolve {what}: something refers to itself") from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        cause = (str(error) or str(error.__cause__)).splitlines()[0]
        cause = cause.replace(f"In '{_STORED_AS}': ", "")
        raise StudyError(f"cannot resolve {what}: {cause}") from None


def interpolate(config: dict[str, Any]) -> dict[str, Any]:
    """Replace each ${key} by its value."""
    values = dict(leaves(config))
    linked = {path: text for path, text in values.items() if isinstance(text, str) and "${" in text}
    if not linked:
        return config
    sizes: dict[tuple[str, ...], int] = {}

    def size(path: tuple[str, ...]) -> int:
        if path not in sizes:
            total = 1
            for target in targets(path, linked.get(path, "")):
                total += sum(size(leaf) for leaf in values if leaf[: len(target)] == target)
            sizes[path] = total
        return sizes[path]

    with _errors_of("an interpolation"):
        if sum(map(size, linked)) > MOST_VALUES / 20:
            keys = listed((".".join(path) for path in linked), most=3)
            raise StudyError(f"the interpolations in {keys} expand to too many values")
        node = OmegaConf.create(_marked(config), flags={"allow_objects": True})
        return _unmarked(OmegaConf.to_container(node, resolve=True))


def _marked(value: Any) -> Any:
    return _mapped(value, lambda leaf: _WORD + leaf if isinstance(leaf, Word) else leaf)


def _unmarked(value: Any) -> Any:
    def unmarked(leaf: Any) -> Any:
        if not (isinstance(leaf, str) and _WORD in leaf):
            return leaf
        whole = leaf[0] == _WORD and isinstance(read_value(leaf[1:]), Word)
        return Word(leaf[1:]) if whole else leaf.replace(_WORD, "")

    return _mapped(value, unmarked)


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    if type(value) is dict:
        return {key: _mapped(item, change) for key, item in value.items()}
    return [_mapped(item, change) for item in value] if type(value) is list else change(value)
