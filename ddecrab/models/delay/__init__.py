"""What all delay models share, and the model that is made from a user's own equations."""
