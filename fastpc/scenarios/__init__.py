"""What to solve on: random drops, and the layouts and pilots for them."""
