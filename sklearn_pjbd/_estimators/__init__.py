"""The estimators, which check parameters, call the layers below, and store the result."""
