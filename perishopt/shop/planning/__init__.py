"""One plan for many items under limits that they share. docs/shop.md gives the method."""
