"""One policy for many scenarios. docs/architecture.md follows a sheet through these files."""
