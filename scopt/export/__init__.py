"""A fitted model as something to hand in: one SQL expression, or one page for a reviewer."""

from ._page import to_html
from ._sql import to_sql

__all__ = ["to_html", "to_sql"]

to_html.__module__ = to_sql.__module__ = __name__  # the manual uses the public home
