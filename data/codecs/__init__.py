"""How a sensor codes its samples, and what a data set becomes and costs when it is sent so."""
