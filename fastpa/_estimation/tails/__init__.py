"""What depends on the distribution of a time and not on its mean: tails, quantiles and what follows from them."""
