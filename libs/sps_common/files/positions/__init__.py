"""The one reader of positions on the sky, for every table that has them."""
