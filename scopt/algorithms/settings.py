"""The options that drivers read."""

from typing import NamedTuple


class Settings(NamedTuple):
    seed: int
    shrinking: bool
    average_from: int | None
    batch_size: int
    epochs_done: int  # by the warm start; 0 for a cold one
