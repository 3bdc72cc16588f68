"""The grid MRF around the guide: label windows, potentials, the mean and its error bar."""
