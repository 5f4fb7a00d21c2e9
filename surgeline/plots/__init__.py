"""Figures, diagrams and reports."""
