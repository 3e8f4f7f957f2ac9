"""What a worker does: drawing data, calling methods, and judging what they return."""
