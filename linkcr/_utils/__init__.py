"""Small helpers that every stage uses."""
