"""Beats against beats. Times are rising float64 seconds, and the reference comes first."""
