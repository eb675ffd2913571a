"""Greeks, grids and solving, for any `pricer(case)`. Their public names are at the top of the package."""
