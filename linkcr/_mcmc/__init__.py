"""Running chains and threads, and checking that chains agree."""
