"""The posterior of a long series in linear time: the exact sums, over the segments that matter."""
