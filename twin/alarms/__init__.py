"""Alarm management after ISA-18.2.

The engine uses ``panel``, ``suppression`` and ``outages`` to decide which alarms are active, live and in replay. The
live service adds ``board`` and ``notices`` for acknowledgement, shelving, escalation and notifications.
"""
