"""Tables of measurements: what their columns mean, and how their rows play in time."""
