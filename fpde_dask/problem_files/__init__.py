"""TOML to a request, and back."""
