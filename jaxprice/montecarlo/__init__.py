"""Differentiable Monte Carlo."""
