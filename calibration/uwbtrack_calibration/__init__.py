"""Fits a room's model to recordings, and measures how well a model tracks."""
