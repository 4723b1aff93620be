"""The rows of the table, by topic. Each module has its `CASES`."""
