"""From a table to a design matrix: knots, levels, encodings and lattices."""
