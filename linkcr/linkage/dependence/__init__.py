"""The model of the pairs that are not one person: strangers, whose fields depend on each other, and relatives."""
