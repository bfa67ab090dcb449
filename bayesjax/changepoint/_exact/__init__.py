"""The exact posterior, by recursions over all segments."""
