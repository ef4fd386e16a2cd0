"""Plasmas in space. Start reading at `splitting`."""
