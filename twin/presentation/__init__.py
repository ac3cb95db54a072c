"""The formatting of numbers, tables and plots that all commands, reports and console pages share."""
