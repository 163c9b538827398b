"""What operators use to watch a replica: health probes and metrics."""
