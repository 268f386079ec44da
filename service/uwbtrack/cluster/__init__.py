"""Beyond one machine: gateways append to NATS JetStream, and workers track from it into PostgreSQL."""
