"""The plant file: its schema, units and distributions."""
