"""A matrix that is stored by columns, and copies and sets of the columns of any matrix."""
