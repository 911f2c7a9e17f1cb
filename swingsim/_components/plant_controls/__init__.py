"""The controls of grid-following plants, as WECC specifies them."""
