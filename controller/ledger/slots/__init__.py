"""The latest slots, and the checks on their feedback."""
