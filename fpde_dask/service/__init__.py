"""The folder, the queue and the serving loop."""
