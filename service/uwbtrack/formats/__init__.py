"""Bytes and files to readings, and estimates to bytes. Each format has one module."""
