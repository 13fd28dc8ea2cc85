"""Methods that see the whole network."""
