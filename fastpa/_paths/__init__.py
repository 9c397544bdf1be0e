"""Sample paths: given inputs, the recursion over them, and its solution."""
