"""The adapter to EconML's estimators."""
