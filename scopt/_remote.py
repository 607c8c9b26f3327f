"""Pickled solutions of Dask fits look for this name here."""

from .distributed.blocks import Parcel

__all__ = ["Parcel"]
