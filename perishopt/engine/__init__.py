"""Valid rows in, result rows out: their statuses and messages."""
