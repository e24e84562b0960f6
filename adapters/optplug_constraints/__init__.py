"""Transforms between a problem's constraints and the form that a method accepts."""
