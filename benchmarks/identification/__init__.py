"""The studies behind docs/identification.md. Each module builds one plant and fits it."""
