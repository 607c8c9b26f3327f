"""Libraries that only some methods need."""

from typing import Any


def import_pandas(method: str) -> Any:
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError(f"{method}() needs pandas: python -m pip install pandas") from error
    return pd
