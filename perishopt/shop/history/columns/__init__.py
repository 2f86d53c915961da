"""Finding which column of a history is which: by the headers first, and then by the cells."""
