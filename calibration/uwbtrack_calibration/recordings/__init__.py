"""Reads runs, truth, surveys and waypoints, and lines them up."""
