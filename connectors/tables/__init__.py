"""The one reader of tables: text files and workbooks, split into rows, and their cells parsed as numbers."""
