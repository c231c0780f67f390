"""The problem: time and space operators, data, growth and exact solutions."""
