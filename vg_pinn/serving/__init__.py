"""The SavedModel for TF Serving, and a client for that server."""
