"""Domains. Each is a signed distance: negative inside, and never longer than the true one."""
