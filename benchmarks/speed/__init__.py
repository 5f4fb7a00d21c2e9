"""The speed suite: surgeline against its peers at equal error, and how its costs grow."""
