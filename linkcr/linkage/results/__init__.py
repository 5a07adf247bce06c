"""What a linker returns, and the decisions made from it."""
