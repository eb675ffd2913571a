"""The quoted volatilities of swaptions, in a matrix or a list."""

from jaxprice.io.volatilities._volatilities import VolatilityQuotes, read_volatilities
