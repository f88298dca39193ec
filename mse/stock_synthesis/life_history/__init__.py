"""The parts of a life history, each written as parameters where those give what a run printed."""
