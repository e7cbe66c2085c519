"""An answer in words and in files."""
