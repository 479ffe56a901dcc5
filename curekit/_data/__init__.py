"""Survival data as the numerical stages see them."""
