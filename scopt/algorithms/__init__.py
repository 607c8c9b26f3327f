"""The algorithms: each a short driver beside its compiled kernel. Internal."""
