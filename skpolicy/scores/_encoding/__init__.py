"""Covariates of any type, turned into a matrix."""
