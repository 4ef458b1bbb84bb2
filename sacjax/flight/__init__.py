"""Flight software: the pure step from readings to demands, and the parts beside the law that it is made of."""
