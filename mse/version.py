"""The release of this package."""

VERSION = "1.6.0"
