"""Audits of how a stock is managed: procedures, their measures, objectives and interim years."""
