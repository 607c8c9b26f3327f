"""A matrix of piecewise linear functions, which is never formed."""
