"""Anchors, and tracking from ranges to them."""
