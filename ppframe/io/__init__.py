"""Files: NetCDF, tables and models."""
