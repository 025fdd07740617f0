"""The risk review behind `portopt risk`."""
