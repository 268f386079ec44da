"""From a batch of readings to an acknowledgement: queue it, track it, commit it, publish it."""
