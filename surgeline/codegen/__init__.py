"""Dae -> C: the native loop, embedded code, FMUs, the toolchain and its cache."""
