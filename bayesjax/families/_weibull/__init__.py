"""The Weibull family."""
