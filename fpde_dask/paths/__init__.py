"""The movers, which carry paths from their starts. `request` says what all of them do."""
