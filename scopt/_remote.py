"""Pickled solutions of Dask fits look for this name here."""

from .distributed.runners import Parcel

__all__ = ["Parcel"]
