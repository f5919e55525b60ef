"""The books: which slots are decided, what has come of them, and who is there."""
