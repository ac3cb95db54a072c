"""Offline studies. Each is one command, and the running twin needs none of them."""
