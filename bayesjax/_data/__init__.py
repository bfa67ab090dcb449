"""The one way in: a series, its times and inputs, batches, and checks on values."""
