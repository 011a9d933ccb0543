"""Weights, covariances, tests, intervals, resampling and identification."""
