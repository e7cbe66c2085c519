"""Map layers, and the files that hold several of them."""
