"""How much a fit would change with another sample of the rows."""

from ._bootstrap import bootstrap
from ._result import Bootstrap

__all__ = ["Bootstrap", "bootstrap"]

Bootstrap.__module__ = bootstrap.__module__ = __name__  # pickles and the manual use the public home
