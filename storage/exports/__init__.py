"""Beats in the formats of other programs."""
