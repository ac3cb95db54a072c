"""Sending notices of alarms by mail, chat or an on-call service."""
