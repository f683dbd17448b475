"""Arrays on grids: resampling, filters, masks and their overlap."""
