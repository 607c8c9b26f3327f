"""From a solver's options and the user's data to a posed problem, and from its answer to a Solution. Internal."""
