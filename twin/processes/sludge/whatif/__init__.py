"""What-ifs for a line, and advice on how to keep a permit."""
