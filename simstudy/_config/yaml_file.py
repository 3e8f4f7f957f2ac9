"""Reading YAML, with limits on how far it may expand."""

import re
from pathlib import Path
from typing import Any

import yaml

from simstudy._config.places import with_nulls
from simstudy._errors import StudyError
from simstudy._text import read_text
from simstudy._values import Word

MOST_VALUES = 200_000
_MOST_BYTES = 1_000_000


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 and inf as numbers, as an override does, and a date as text."""


_TAG = "tag:yaml.org,2002:"
_Loader.yaml_implicit_resolvers = {
    first: [(tag, form) for tag, form in forms if tag not in (_TAG + "timestamp", _TAG + "value")]
    for first, forms in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver(
    _TAG + "float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$|^[-+]\.\d+$"), "-+.0123456789"
)
_UNBOUNDED = "!inf"
_Loader.add_implicit_resolver(_UNBOUNDED, re.compile(r"^[-+]?(inf|nan)$", re.I), "-+iInN")


def _number(loader: _Loader, node: yaml.ScalarNode) -> float | str:
    """YAML 1.1 would read 010 as eight and 1:10 as seventy."""
    if ":" in node.value:
        return node.value
    if node.tag == _TAG + "float":
        return loader.construct_yaml_float(node)
    digits = node.value.replace("_", "")
    return int(digits) if digits.lstrip("+-").isdigit() else loader.construct_yaml_int(node)


def _word(loader: _Loader, node: yaml.ScalarNode) -> bool | Word | None:
    word = Word(node.value)
    return word.switch if word.lower() in ("true", "false", "~", "") else word


_Loader.add_constructor(_TAG + "int", _number)
_Loader.add_constructor(_TAG + "float", _number)
_Loader.add_constructor(_TAG + "bool", _word)
_Loader.add_constructor(_TAG + "null", _word)
_Loader.add_constructor(_UNBOUNDED, lambda _, node: float(node.value))


class _Dumper(yaml.SafeDumper):
    """Quotes whatever text `_Loader` would take for something else."""

    yaml_implicit_resolvers = _Loader.yaml_implicit_resolvers


_Dumper.add_representer(type(None), lambda dumper, _: dumper.represent_scalar(_TAG + "null", "~"))
_Dumper.add_representer(str, lambda dumper, text: dumper.represent_str(text.replace("${", r"\${")))


def to_yaml(keys: dict[str, Any]) -> str:
    """Plain values as the text of a study file that gives them again."""
    options: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "width": 100}
    return yaml.dump(keys, Dumper=_Dumper, default_flow_style=None, **options)


def read_value(text: str) -> Any:
    """What this text means where it stands unquoted in a file."""
    loader = _Loader("")
    tag = loader.resolve(yaml.ScalarNode, text, (True, False))
    if not text or tag not in _Loader.yaml_constructors:
        return text
    return loader.construct_object(yaml.ScalarNode(tag, text))


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping in a file. A tab may stand for 2, 4 or 8 columns, if that changes nothing."""
    text = read_text(path, _MOST_BYTES).replace("\xa0", " ")
    readings, errors = [], []
    for spaced in dict.fromkeys(text.expandtabs(size) for size in (8, 4, 2)):
        try:
            readings.append(_parsed(spaced, path))
        except StudyError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if len({" ".join(repr(reading).split()) for reading in readings}) > 1:
        raise StudyError(f"{path} mixes tabs and spaces ambiguously; indent it with spaces")
    return with_nulls(readings[0])


def _parsed(text: str, path: Path) -> dict[str, Any]:
    try:
        loader = _Loader(text)
        node = loader.get_single_node()
        if not isinstance(node, yaml.MappingNode):
            raise StudyError(f"{path} must hold keys such as model, methods and grid")
        if _checked_size(node, {}, path) > MOST_VALUES:
            raise StudyError(f"{path} expands to more than {MOST_VALUES:,} values")
        return loader.construct_document(node)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise StudyError(f"{path}{line} is not valid YAML: {error.problem}") from None
    except yaml.YAMLError as error:
        raise StudyError(f"{path} is not valid YAML: {str(error).splitlines()[0]}") from None
    except RecursionError:
        raise StudyError(f"{path} refers to itself, or is nested too deeply") from None


def _checked_size(node: yaml.Node, sizes: dict[int, int], path: Path) -> int:
    """The count of values once aliases are written out. Also refuses a key given twice."""
    if id(node) not in sizes:
        children = node.value if isinstance(node, yaml.SequenceNode) else []
        if isinstance(node, yaml.MappingNode):
            seen = set()
            for key, value in node.value:
                where = f"{path}, line {key.start_mark.line + 1}"
                if not isinstance(key, yaml.ScalarNode):
                    raise StudyError(f"{where}: a key must be a plain name")
                if key.value in seen:
                    raise StudyError(f"{where}: the key {key.value!r} is given twice")
                seen.add(key.value)
                if key.tag in (_TAG + "bool", _TAG + "null", _UNBOUNDED):  # `no` is a name here
                    key.tag = _TAG + "str"
                children.append(value)
        sizes[id(node)] = 1 + sum(_checked_size(child, sizes, path) for child in children)
    return sizes[id(node)]
