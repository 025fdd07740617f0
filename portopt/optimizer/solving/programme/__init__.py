"""The statement of a problem: its variables, expressions and conditions, and the model that a backend takes."""
