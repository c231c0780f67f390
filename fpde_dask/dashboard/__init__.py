"""The live page on the scheduler."""
