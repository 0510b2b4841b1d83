"""Working with annotations: adding them, scoring against them, and choosing what to label next."""
