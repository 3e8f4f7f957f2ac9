"""Roy (2009): a mixed model with a Kronecker covariance, and its tests of agreement."""
