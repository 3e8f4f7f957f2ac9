"""Results in words and tables. `plots` draws them, and `pages` puts all three in a report."""
