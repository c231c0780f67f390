"""What may be said of sums: statistics, warnings, stopping and a-priori bounds."""
