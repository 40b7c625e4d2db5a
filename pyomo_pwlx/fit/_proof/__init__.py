"""The exact models of fits, and the searches that prove a fit optimal."""
