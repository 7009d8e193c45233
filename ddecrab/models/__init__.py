"""Population models: pure JAX functions over named arrays, behind one interface."""
