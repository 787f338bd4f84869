"""The observer with the narrowest steady radius, and the limit that no estimator can beat."""
