"""The t families whose degrees of freedom follow a segment's length."""
