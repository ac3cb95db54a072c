"""The twin: plant file, models, inference, engine and service."""
