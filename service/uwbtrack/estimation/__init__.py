"""Gaussian mixtures and the filters of Pishdad and Labeau: arrays in, arrays out."""
