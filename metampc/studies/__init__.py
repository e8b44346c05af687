"""A study's figures, as training writes them and as reports read them."""
