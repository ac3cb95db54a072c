"""A sewer catchment: its inflow to the plant, and its overflow tank."""
