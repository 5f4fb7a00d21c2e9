"""A compressor's logged measurements, compared with its map."""
