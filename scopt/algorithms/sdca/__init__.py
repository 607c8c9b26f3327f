"""Stochastic dual coordinate ascent: plain, accelerated, and by blocks."""
