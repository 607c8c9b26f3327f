"""The fitted model as one frozen value, with the order of its table's rows and its file."""
