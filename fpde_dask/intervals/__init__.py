"""What may be said of sums: statistics, intervals, warnings and when to stop."""
