"""Between cubes and arrays: times, points, units and metadata are understood here, once."""
