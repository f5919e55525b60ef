"""Which UEs are active, and where each may be served."""
