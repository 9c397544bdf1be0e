"""What finite changes to its inputs do to a path."""
