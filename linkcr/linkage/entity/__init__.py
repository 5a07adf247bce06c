"""`EntityLinker`, which links records to latent people."""
