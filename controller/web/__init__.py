"""The HTTP and WebSocket service, the live page and the metrics."""
