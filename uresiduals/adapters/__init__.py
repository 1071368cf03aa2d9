"""One adapter for each source of models. Nothing else knows an outside library's classes."""
