"""One job in one folder."""
