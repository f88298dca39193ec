"""The `[data]` section: from users' tables to checked catch and indices."""
