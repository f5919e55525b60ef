"""Which stations are alive, and which slot each should play."""
