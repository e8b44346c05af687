"""A problem's expressions as C."""
