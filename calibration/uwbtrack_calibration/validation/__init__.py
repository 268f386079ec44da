"""Judges a model on data that it was not fitted on: folds, figures and advice."""
