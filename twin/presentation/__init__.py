"""Names, numbers, tables and pictures, alike in every command, report and page."""
