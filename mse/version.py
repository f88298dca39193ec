"""The release of this package."""

VERSION = "1.5.0"
