"""Work built on solving: sensitivity, replication, checking and export."""
