"""What can be learnt of the data by evaluating them, before any path is drawn."""
