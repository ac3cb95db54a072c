"""The plant model of a line: from its section of the plant file to an ensemble that can be run through time."""
