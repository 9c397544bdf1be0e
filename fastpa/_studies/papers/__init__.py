"""The examples and tables of five papers, recomputed."""
