"""From the actuals as observed to those that models learn from: running days, outliers and sold-out days."""
