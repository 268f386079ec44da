"""What positions mean: zones, who is in them, and summaries of history."""
