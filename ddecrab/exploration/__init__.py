"""What a model does by itself: its replicates without a stock, and its stability."""
