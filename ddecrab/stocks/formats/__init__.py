"""The formats in which stocks are read and written."""
