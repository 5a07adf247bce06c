"""Running a linker's chains in rounds, and going on from a checkpoint."""
