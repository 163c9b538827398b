"""Who may call a replica: TLS, client certificates and tokens."""
