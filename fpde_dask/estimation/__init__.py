"""The methods, the choice among them, the plan of a run and its sums."""
