"""The sections, tables and sentences that the report pages are made of."""
