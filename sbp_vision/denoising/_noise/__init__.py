"""Noise laws, and their estimation."""
