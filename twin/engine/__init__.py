"""The engine: readings and times go in, and estimates, forecasts and alarms come out."""
