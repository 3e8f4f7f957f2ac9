"""`solve`: finding the value of a grid key at which a measure meets a goal."""
