"""Encodings: what a candidate is."""
