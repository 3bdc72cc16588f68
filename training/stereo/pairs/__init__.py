"""The pairs to fit on: made-up scenes, and real ones as other cameras might have taken them."""
