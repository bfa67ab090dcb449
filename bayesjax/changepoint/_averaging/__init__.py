"""The posterior averaged over what the segments share, given which they are independent."""
