"""Rebuilding the network's weights, and measuring them out of fold. See docs/model.md."""
