"""The HTTP and websocket interface. Routes are grouped by resource."""
