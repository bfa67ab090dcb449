"""A stream's alarms, from a test that asks less of the noise than the family does."""
