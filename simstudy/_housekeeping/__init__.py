"""The commands that look after stored work: `merge` and `prune`. Neither runs a user's code."""
