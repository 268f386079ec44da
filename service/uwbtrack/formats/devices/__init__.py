"""Messages from positioning hardware, with one module for each vendor."""
