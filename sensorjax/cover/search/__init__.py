"""Local search: swaps in a kernel, and rounds of chains on every core."""
