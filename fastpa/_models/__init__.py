"""Models and distributions: frozen, validated values, and their lowering for the kernels."""
