"""Methods: how Y is drawn and summed."""
