"""Newton's method on a smoothed loss: the proximal method of multipliers."""
