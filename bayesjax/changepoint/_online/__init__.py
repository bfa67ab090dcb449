"""Change points in a stream, in constant memory."""
