"""Plant files: TOML that holds a plant as data."""
