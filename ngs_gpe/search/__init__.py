"""Where a solve starts, and the search for the lowest minimum."""
