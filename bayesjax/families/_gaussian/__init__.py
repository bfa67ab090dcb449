"""Families with normal noise and conjugate priors."""
