from ...matrix.by_columns.column_set import ColumnSet

class ColumnFactor:
    def __init__(self, columns: ColumnSet) -> None: ...
