"""Models without a stock: prepared on a stand-in, and run under a regime of fishing."""
