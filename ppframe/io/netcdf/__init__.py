"""NetCDF, through Iris: fields and models."""
