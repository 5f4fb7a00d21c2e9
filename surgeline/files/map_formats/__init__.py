"""The file formats of compressor maps. Each reader gives a RawMap."""
