"""Fits the parts of a model: delay, bias, noise, the tracker's settings and `r95`."""
