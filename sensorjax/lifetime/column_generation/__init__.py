"""The master program and the pricing problem behind `Exact`."""
