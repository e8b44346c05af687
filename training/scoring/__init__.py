"""What a candidate controller costs, and what it takes to find out."""
