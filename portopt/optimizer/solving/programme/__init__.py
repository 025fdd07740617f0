"""The statement of a problem: variables, expressions, conditions, and the model that a backend takes."""
