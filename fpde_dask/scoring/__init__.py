"""When to look at a path, and the terms of a sample Y."""
