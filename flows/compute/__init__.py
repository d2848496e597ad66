"""Where shards are fitted and forecast: this machine's cores, or Dask."""
