"""Reading traces from files."""
