"""Estimation by prediction errors, for a plant on which random disturbances act.

No single run follows such a plant for long. An extended Kalman filter does, and it gives each sample's prediction from
the samples before, with its variance. The errors of those predictions are independent, so they give the likelihood.
"""
