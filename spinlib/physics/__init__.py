"""From a spin's position to the map that it draws. No plots, no files, no inference."""
