"""Passes over the rows of a matrix, and the products that they compute."""
