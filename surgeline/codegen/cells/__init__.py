"""Equal cells of a plant, taped and built once, and called in a loop."""
