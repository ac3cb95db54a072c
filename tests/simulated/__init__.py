"""Plants that exist only in software, so that their truth is known."""
