"""Experiments, fitting and uncertainty."""
