"""The gRPC API: `study_service.proto` and its generated stubs."""
