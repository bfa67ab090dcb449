"""Numerics, scaling, small linear algebra, marginals and mixtures."""
