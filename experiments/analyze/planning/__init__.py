"""The subjects that a study needs to show agreement, from a pilot study or from guesses."""

from experiments.analyze.planning._differences import from_guesses, from_pilot
from experiments.analyze.planning._plan import plan

__all__ = ["from_guesses", "from_pilot", "plan"]
