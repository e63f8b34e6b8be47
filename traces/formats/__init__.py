"""One module for each trace format. `traces.opening` finds them."""
