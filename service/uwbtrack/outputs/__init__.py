"""Where committed estimates and events go: the live hub and MQTT."""
