"""From the pool's forecasts to the distributions that a night issues."""
