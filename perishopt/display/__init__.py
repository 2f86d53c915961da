"""A row of results, and the fields and wording that the terminal and the pages share."""
