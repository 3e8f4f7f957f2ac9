"""From a name, a file and overrides to a checked study."""
