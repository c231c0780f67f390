"""`Mesh()`: a deterministic solver for one space dimension."""
