"""Many least-squares problems that share one Gram matrix."""
