"""Area prices with a load flow on an equivalent grid."""
