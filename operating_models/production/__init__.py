"""The surplus production model: its curve, dynamics and history. Truth and SPM both run it."""
