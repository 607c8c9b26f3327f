"""How each engine writes names, text, numbers and a few tests. All of the user's text passes through here."""

import math
from collections.abc import Sequence

_TERMS_IN_BRACKET = 16  # an engine's limit on nesting counts every addition in a chain
_NUMBER = r"[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]{1,2})?"


class Dialect:
    """The standard's forms."""

    name: str
    double, character = "DOUBLE PRECISION", "CHR"

    def identifier(self, name: str) -> str:
        return '"' + name.replace('"', '""') + '"'

    def same_name(self, name: str) -> bytes:
        """Two names with the same result are one column to the engine."""
        return name.encode().lower()

    def text(self, text: str) -> str:
        if "\0" in text:
            raise ValueError(f"the level {text!r} holds a NUL character, which SQL cannot; rename it, and fit again")
        return "'" + text.replace("'", "''") + "'"

    def number(self, value: float) -> str:
        """An exponent makes it floating point, where an engine would otherwise take a decimal of limited size."""
        if math.isinf(value):
            return self.as_double(self.text("Infinity" if value > 0 else "-Infinity"))
        text = repr(float(value) + 0.0)
        return text if "e" in text else text.removesuffix(".0") + "e0"

    def as_double(self, value: str) -> str:
        return f"CAST({value} AS {self.double})"

    def number_as_double(self, column: str) -> str:
        return self.as_double(column)

    def boolean_as_double(self, column: str) -> str:
        return self.as_double(column)

    def any_as_double(self, column: str) -> str:
        """For a column that may hold numbers or booleans."""
        return self.as_double(column)

    def if_floating(self, column: str) -> str:
        """Its value if the column holds floating-point numbers, and otherwise NULL."""
        raise NotImplementedError

    def is_missing(self, number: str) -> str:
        return f"NULLIF({number}, 'NaN') IS NULL"

    def is_blank(self, text: str) -> str:
        return f"({text} IS NULL OR {text} ~ ('^[[:space:]' || CHR(160) || ']*$'))"

    def parsed(self, text: str) -> str:
        """Text as a number, without thousands separators and signs of currency or per cent, or else NULL."""
        plain = text
        for sign in (*map(self.text, "$€£%, "), *(f"{self.character}({code})" for code in (9, 10, 13, 160))):
            plain = f"REPLACE({plain}, {sign}, '')"
        has_no_decimal_comma = f"({text} NOT LIKE '%,%' OR {text} LIKE '%,___%')"
        return f"CASE WHEN {self._is_number(plain)} AND {has_no_decimal_comma} THEN {self.as_double(plain)} END"

    def _is_number(self, text: str) -> str:
        return f"{text} ~ '^{_NUMBER}$'"


class DuckDB(Dialect):
    name, double = "duckdb", "DOUBLE"

    def if_floating(self, column: str) -> str:
        return f"CASE WHEN typeof({column}) IN ('DOUBLE', 'FLOAT') THEN TRY_CAST({column} AS DOUBLE) END"


class PostgreSQL(Dialect):
    name = "postgresql"

    def same_name(self, name: str) -> bytes:
        return name.encode()[:63]

    def text(self, text: str) -> str:
        """What a backslash means in a plain literal depends on a setting of the server. In this form it does not."""
        return "E" + super().text(text.replace("\\", "\\\\")) if "\\" in text else super().text(text)

    def if_floating(self, column: str) -> str:
        return (
            f"CASE pg_typeof({column})::text WHEN 'real' THEN {column}::text::real "
            f"WHEN 'double precision' THEN {column}::text::float8 END"
        )

    def boolean_as_double(self, column: str) -> str:
        return self.as_double(f"CAST({column} AS INTEGER)")

    def any_as_double(self, column: str) -> str:
        """No one cast takes both kinds, but text takes any. A real must keep its own rounding on the way back."""
        return (
            f"CASE pg_typeof({column})::text WHEN 'boolean' THEN {column}::text::boolean::integer "
            f"WHEN 'real' THEN {column}::text::real ELSE {column}::text::float8 END"
        )


class SQLite(Dialect):
    name, double, character = "sqlite", "REAL", "CHAR"

    def identifier(self, name: str) -> str:
        """In double quotes, the name of a column that does not exist would silently be read as text."""
        return "`" + name.replace("`", "``") + "`"

    def number(self, value: float) -> str:
        return super().number(value) if math.isfinite(value) else "9e999" if value > 0 else "-9e999"

    def if_floating(self, column: str) -> str:
        return f"CASE WHEN typeof({column}) = 'real' THEN {column} END"

    def is_missing(self, number: str) -> str:
        return f"{number} IS NULL"

    def any_as_double(self, column: str) -> str:
        """An import from CSV leaves empty text for a missing number, which the cast would make 0."""
        return self.as_double(f"NULLIF({column}, '')")

    number_as_double = boolean_as_double = any_as_double

    def is_blank(self, text: str) -> str:
        return f"COALESCE(TRIM({text}, CHAR(9, 10, 13, 32, 160)), '') = ''"

    def _is_number(self, text: str) -> str:
        """The comparison converts the text only if all of it is a number."""
        return f"CAST({text} AS NUMERIC) = {text}"


DIALECTS = {dialect.name: dialect for dialect in (SQLite(), DuckDB(), PostgreSQL())}


def total(terms: Sequence[str]) -> str:
    """A sum, in brackets whose depth grows with the logarithm of the number of terms."""
    while len(terms) > _TERMS_IN_BRACKET:
        terms = [f"({total(terms[k : k + _TERMS_IN_BRACKET])})" for k in range(0, len(terms), _TERMS_IN_BRACKET)]
    return "\n+ ".join(terms)
