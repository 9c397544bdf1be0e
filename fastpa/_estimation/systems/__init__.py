"""Lines, networks and birth-and-death processes, whose replications each run from start to end."""
