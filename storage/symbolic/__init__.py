"""Performances as notes: MIDI files, and match files, which also hold the score."""
