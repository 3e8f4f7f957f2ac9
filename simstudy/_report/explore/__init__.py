"""explore.html: one file, which works offline, in which a reader filters and plots the results."""
