"""From notes to sound, and sounds that have no notes."""
