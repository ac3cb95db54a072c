"""The journal: the SQLite file in which a running twin stores everything, with its backups and exports."""
