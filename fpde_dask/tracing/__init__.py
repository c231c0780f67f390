"""Formulas as graphs: traced from Python or from expressions, analysed, and put on a tape."""
