"""Files: networks, users' tables and saved results."""
