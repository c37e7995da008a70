"""Whole samples, and the choice of codec."""
