"""The live service around the engine.

``ingest`` writes readings from MQTT to the journal. ``predictor`` feeds them to the engine and stores its results.
``publisher`` sends the results to MQTT. ``service`` starts and supervises these parts.
"""
