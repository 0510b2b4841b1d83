"""All that trains the shipped networks. Analysis needs none of it."""
