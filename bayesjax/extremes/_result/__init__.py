"""A fit's return levels, predictive and summaries."""
