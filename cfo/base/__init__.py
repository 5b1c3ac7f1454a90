"""What every layer uses: settings, errors, safe files, progress and threads."""
