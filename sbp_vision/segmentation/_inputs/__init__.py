"""What users pass, as checked arrays with known axes."""
