"""All routing: which method solves a problem, and when another takes over. The methods themselves choose nothing."""
