"""Families whose parameters are integrated numerically."""
