"""Fractions of a count, as a user means them."""

from fractions import Fraction


def share_of(count: int, share: float) -> int:
    """Rounded down, from the decimal that was typed: in floating point 0.29 of 100 gives 28."""
    return int(count * Fraction(str(share)))
