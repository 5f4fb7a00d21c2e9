"""Plant files, maps, measurement tables and results."""
