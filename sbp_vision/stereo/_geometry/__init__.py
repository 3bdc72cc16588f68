"""The cameras' geometry: from disparities to depths and points."""
