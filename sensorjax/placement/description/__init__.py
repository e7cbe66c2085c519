"""A placement as sentences, tables and map layers."""
