"""The expression language: from text to a formula."""
