"""Convex problems, solved exactly by tightening a small relaxation."""
