"""From a Python function to a formula, by calling it on symbols."""
