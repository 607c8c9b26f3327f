"""What is shown of a fitted model: centred effects, tables, summaries, and the rows for inference."""
