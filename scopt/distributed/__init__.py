"""Everything that knows Dask. Needs the ``distributed`` extra, and has no public names."""

__all__: list[str] = []
