"""The papers' analyses of a user's own measurements."""

from experiments.analyze._analysis import Analysis, analyze

__all__ = ["Analysis", "analyze"]
