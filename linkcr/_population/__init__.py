"""The posterior of the population size, which size models and joint linkers share."""
