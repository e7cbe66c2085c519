"""The page's map. `build` puts it together from the layers that the other files draw."""
