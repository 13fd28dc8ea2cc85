"""Checks and units; lists of users and positions, turned into plain arguments."""
