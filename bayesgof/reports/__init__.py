"""The front doors, `check` and `compare`, with their text and pages."""
