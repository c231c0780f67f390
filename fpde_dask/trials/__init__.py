"""All that is found out before a run. A trial returns plain findings, and uses no run's seed."""
