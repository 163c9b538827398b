"""How often "probably all found" is right, and how soon it is said."""
