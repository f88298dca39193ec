"""The release of this package."""

VERSION = "1.4.0"
