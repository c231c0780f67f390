"""The class of warnings about a result."""


class AccuracyWarning(UserWarning):
    """A result is less accurate, or less certain, than was asked for."""
