"""Named signals: their readings as they arrive, and which bindings their names match. Nothing here does I/O."""
