"""Running the engine on archived or simulated data."""
