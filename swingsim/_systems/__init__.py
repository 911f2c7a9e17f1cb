"""Systems: components and their coupling, as equations that can be integrated and linearised."""
