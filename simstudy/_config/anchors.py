"""Making the files that a study names absolute, so that they are found from any folder."""

from pathlib import Path
from typing import Any

from simstudy._checks import TARGET
from simstudy._code.references import anchored
from simstudy._study import NAMED_FUNCTIONS, SINGLE_FUNCTIONS


def anchor(function: Any, folder: Path) -> Any:
    """A function of a study, or a list of them, with each file reference made absolute."""
    if isinstance(function, list):
        return [anchor(each, folder) for each in function]
    if isinstance(function, dict) and TARGET in function:
        return {**function, TARGET: anchor(function[TARGET], folder)}
    return anchored(function, folder) if isinstance(function, str) else function


def anchor_all(config: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The keys of a file in `folder`, with its functions and its table of scenarios taken there."""
    anchored = dict(config)
    for key in config.keys() & {*SINGLE_FUNCTIONS, *NAMED_FUNCTIONS, "measures"}:
        if key in NAMED_FUNCTIONS and isinstance(config[key], dict):
            anchored[key] = {name: anchor(each, folder) for name, each in config[key].items()}
        else:
            anchored[key] = anchor(config[key], folder)
    if isinstance(config.get("scenarios"), str):
        anchored["scenarios"] = str(folder / config["scenarios"])
    return anchored
