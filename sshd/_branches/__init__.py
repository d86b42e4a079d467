"""Branches of stationary points through a parameter: continuation, events and switching."""
