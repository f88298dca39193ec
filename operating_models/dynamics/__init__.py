"""What every population model has: a state that moves forward, fleets and a fished history."""
