"""Many series: their containers, their inputs, and the names that results carry."""
