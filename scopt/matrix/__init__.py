"""X in any of three layouts, and the products with it. Internal.

`rows.Matrix` is the one type that the algorithms see. Each folder imports only those listed before it:

    interpolated/   an additive model's basis, which is kept as each row's place among some nodes
    rows, threads   the `Matrix`, its row operations, and its division among threads
    by_columns/     a matrix that is stored by columns, and copies and sets of columns
    by_rows/        passes over the rows in tiles, and the products, which hand a matrix of another layout on
"""
