"""All-or-nothing output folders, and the cache."""
