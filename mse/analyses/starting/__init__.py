"""A first scenario, written from a user's own tables."""
