"""Drawing from a posterior, and judging the draws. Nothing here knows of any one model."""
