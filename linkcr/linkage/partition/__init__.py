"""`PartitionLinker`, the default linker."""
