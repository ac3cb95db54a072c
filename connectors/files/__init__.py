"""Reading small text and JSON files, and writing files atomically."""
