"""Space operators. Each is a random motion."""
