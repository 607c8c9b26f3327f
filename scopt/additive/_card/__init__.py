"""The scorecard: a few bands for each variable, with whole points."""
