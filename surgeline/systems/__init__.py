"""Ready plants, built only from the library."""

from surgeline.systems.gravdahl import centrifugal, greitzer

__all__ = ["centrifugal", "greitzer"]
