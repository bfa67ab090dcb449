"""Figures, reached through each result's `plot` method."""
