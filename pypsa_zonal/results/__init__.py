"""Result objects, welfare and rents."""
