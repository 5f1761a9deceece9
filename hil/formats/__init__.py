"""File and wire formats: bytes in, arrays out."""
