"""The gRPC API: `study_service.proto`, its generated stubs, and helpers for both ends."""
