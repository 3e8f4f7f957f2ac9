"""What the methods share: data, numerics and compilation. Not public."""
