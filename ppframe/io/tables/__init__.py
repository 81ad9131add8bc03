"""Tables of stations, as text or Parquet."""
