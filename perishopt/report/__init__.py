"""One self-contained HTML page for a scenario or a batch."""
