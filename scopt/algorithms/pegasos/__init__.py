"""Projected stochastic subgradient descent."""
