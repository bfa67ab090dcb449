"""The ready-made studies."""
