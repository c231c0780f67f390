"""The expression language: a parser, one table of operations, and two evaluators."""
