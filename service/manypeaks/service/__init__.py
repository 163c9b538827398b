"""The gRPC server and its Redis store. Internal to manypeaks: run it with `manypeaks serve`."""
