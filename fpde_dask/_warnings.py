"""The class of warnings about a result."""


class AccuracyWarning(UserWarning):
    """A result is less accurate, or less certain, than was asked for.

    Its text is also kept in the result's attribute `warnings`. To make it an error:

    >>> import warnings
    >>> warnings.simplefilter("error", fd.AccuracyWarning)
    """
