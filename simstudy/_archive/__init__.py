"""A finished study as a journal's supplement, which a stranger can verify, remake and extend."""
