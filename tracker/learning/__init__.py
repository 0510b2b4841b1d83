"""Training the network of the `neural` member. Inference needs nothing from here."""
