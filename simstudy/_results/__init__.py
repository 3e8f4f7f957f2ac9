"""The result files: publishing them from stored work, and opening and viewing them."""
