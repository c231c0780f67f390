"""One run: its tasks, merge tree, checkpoint and `Sweep`."""
