"""Working sets of columns, and coordinate descent on them."""
