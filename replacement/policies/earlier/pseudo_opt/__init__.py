"""`pseudo-opt:online=false`."""
