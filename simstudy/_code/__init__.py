"""Finding a user's code, carrying it to workers, and telling when it has changed."""
