"""Special functions and numerical methods that the products share."""
