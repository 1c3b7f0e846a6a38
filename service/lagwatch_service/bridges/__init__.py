"""Bring what plants already speak to the service: each source turns its protocol into readings, and a sink takes them."""
