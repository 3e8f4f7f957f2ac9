"""Studies that set the papers' methods side by side."""
