"""Finite elements in ln(spot), for any barrier: one or two, watched always or on dates."""
