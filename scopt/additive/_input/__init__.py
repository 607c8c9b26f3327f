"""The user's table and options, read and checked."""
