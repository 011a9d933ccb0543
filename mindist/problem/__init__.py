"""What a model is: its parameters, objective, data, outputs and errors."""
