"""The grid MRF around the pilot estimate: label windows, potentials, the mean and its error bar."""
