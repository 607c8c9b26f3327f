"""A primal-dual interior-point method for the piecewise quadratic losses."""
