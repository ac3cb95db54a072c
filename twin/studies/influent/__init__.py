"""The influent generator: learns from records of rain and influent, and makes simulated years."""
