"""From measurements to light curves: linearity and flat corrections, and magnitudes."""
