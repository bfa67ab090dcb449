"""A posterior's tables and summaries."""
