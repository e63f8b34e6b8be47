"""From a study file to its steps. It starts at `plan.py`."""
