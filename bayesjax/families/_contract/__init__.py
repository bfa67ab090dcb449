"""What a family is; other packages know families only through this."""
