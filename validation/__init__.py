"""The cases of five papers, computed with the library and compared with separately computed values."""
