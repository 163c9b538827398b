"""The gRPC methods, who may call them, and how errors become status codes."""
