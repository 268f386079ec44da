"""The map's static files."""
