"""Training pairs: synthetic scenes, and real ones as other cameras might have taken them."""
