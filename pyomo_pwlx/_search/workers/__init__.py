"""Where the small models of parts and windows are solved: here, in processes, or on an executor."""
