"""What every layer may import: the errors that users see, Numba's set-up and whole-file writing."""
