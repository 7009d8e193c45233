"""The HTML page, and the pieces that it is made of."""
