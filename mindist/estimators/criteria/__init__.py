"""All that differs between minimum distance, GMM and likelihoods."""
