"""Live wiring: ingest, scheduling, publishing and metrics around the engine."""
