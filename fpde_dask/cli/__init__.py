"""Commands, problem files and terminal output."""
