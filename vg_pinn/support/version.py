"""The package's version, which saved results record."""

VERSION = "0.1.0"
