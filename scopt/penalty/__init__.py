"""The penalty and its box. Internal."""
