"""Component -> Dae; one file a pass."""
