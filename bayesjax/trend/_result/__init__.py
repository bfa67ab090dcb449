"""A fit's forecasts, decisions, summaries and storage."""
