"""Tables in and out: reading what analysts save, validating it, and writing results."""
