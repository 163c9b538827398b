"""Code that both the service and the client need. It is internal to manypeaks."""
