"""Forecasts a line's probes and effluent over the next 24 hours."""
