"""Inference for the trained neural networks: U-Nets and MLPs."""
