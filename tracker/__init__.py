"""Features to beats: the committee, its members, and the choice among them."""
