"""What every layer uses: errors, formatting, limits on input, and the grammar of column names."""
