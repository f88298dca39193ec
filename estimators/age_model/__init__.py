"""The age-structured posterior that the ASPM, the integrated model and conditioning all fit."""
