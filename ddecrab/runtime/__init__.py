"""How work is run: compiled, cached, spread over cores, and written whole."""
