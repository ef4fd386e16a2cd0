"""From text to settings, and from settings to a kernel and a start."""
