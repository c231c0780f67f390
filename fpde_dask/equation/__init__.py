"""The problem: time and space operators, data, domains and exact solutions."""
