"""The GEV and GPD posterior, in pure JAX."""
