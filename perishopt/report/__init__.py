"""Results for people to read: one HTML page, and a workbook's summary. Start at `pipeline`."""
