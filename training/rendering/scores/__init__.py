"""Music as notes with their beats: read from MIDI, measured, edited and performed."""
