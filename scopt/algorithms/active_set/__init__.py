"""A path of l1 for a smooth loss, by an active-set method that keeps its Cholesky factor from point to point."""
