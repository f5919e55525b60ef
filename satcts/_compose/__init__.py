"""Writes a Compose file for a scenario: the controller, and a service for each station."""
