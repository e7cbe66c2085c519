"""The HTML page. Bokeh draws its map and its chart, and the scripts in `assets/` do the rest."""
