"""The release of this package."""

VERSION = "1.1.0"
