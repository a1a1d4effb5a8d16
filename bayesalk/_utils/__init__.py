"""Small parts that every layer uses: arrays, settings, display, files, progress and tasks."""
