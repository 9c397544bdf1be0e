"""The one driver: it runs any engine's blocks on the workers, and turns their sums into estimates."""
