"""Where committed estimates, events and alerts go: the live hub, webhooks and MQTT."""
