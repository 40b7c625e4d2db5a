"""The ranges that a transformation cuts its members to, and the guard that watches them."""
