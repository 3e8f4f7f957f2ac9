"""Finding two methods' readings in a user's table, whatever its layout."""
