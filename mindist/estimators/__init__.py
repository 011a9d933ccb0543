"""The mathematics: weighting, local search, covariance, resampling and identification."""
