"""Finding a user's Python code, and carrying it to the workers."""
