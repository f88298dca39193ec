"""The age-structured model: its dynamics, equilibria and history. Truth and ASPM both run it."""
