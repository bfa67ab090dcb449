"""Raw records, maxima and peaks, checked."""
