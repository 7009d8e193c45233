"""Tables as people keep them: found in a file, and read cell by cell without silent guesses."""
