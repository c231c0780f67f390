"""Batches into tasks, the merge tree, sweeps, checkpoints, clusters and the service."""
