"""Projected Newton methods."""
