"""`mustache-long:online=false`."""
