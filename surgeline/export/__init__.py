"""Components as embedded C, and as FMUs."""
