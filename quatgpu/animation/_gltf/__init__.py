"""glTF 2.0, and the formats built on it."""
