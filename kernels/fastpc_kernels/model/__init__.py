"""Channels, random drops, and linear algebra on the structured and the dense model."""
