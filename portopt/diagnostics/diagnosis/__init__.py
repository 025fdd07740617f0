"""The study of data and model behind `portopt diagnose`."""
