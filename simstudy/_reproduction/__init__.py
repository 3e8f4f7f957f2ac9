"""Setting a paper's printed figures beside computed ones."""
