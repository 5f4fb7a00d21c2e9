"""Components as embedded C, and as FMUs."""

from surgeline.export.embedded import ExportedC, export_c

__all__ = ["ExportedC", "export_c"]
