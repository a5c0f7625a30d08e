"""What is done to a network over time: pulses, resets, schedules and noise."""
