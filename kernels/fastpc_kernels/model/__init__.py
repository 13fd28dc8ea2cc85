"""All that a solver knows of a network: an operator F, and limits on the powers."""
