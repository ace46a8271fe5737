"""Call a running service from a site's page layer."""
