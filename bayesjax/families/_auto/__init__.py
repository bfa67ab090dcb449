"""The automatic family: what the segments share is learned from the series."""
