"""Barrier options, from transforms on the half line where they are alive."""
