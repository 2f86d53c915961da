"""Reading a sales history: an export goes in, and clean sales come out."""
