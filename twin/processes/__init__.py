"""One subpackage for each kind of process: observe, re-estimate, predict, checkpoint."""
