"""A server with many credentials, through changes and faults. Run by `scripts/bench tenants`."""
