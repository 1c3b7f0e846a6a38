"""Bring what plants already speak to the service. A source turns its protocol into readings, and a sink takes them."""
