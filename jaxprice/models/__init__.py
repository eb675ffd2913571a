"""Models of interest rates and mortality. Their public names are at the top of the package."""
