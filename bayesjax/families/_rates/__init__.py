"""Families of counts and waiting times, with conjugate priors."""
