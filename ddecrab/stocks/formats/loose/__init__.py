"""Tables as people keep them, with no stated layout."""
