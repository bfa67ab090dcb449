"""The exact engine for long series of a closed form, over the tiles of segments that matter."""
