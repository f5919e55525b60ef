"""What the controller and the stations agree on: messages, errors and the clients."""
