"""Figures sized for an IEEE column. No axis but the seed is ever averaged over."""
