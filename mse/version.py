"""The release of this package."""

VERSION = "1.7.0"
