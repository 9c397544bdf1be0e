"""A queue's whole run in one kernel: the random numbers, the recursion and the control variates, in SIMD lanes."""
