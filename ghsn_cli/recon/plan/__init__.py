"""Choices made from the measurements alone."""
