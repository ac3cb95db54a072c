"""The activated-sludge line."""
