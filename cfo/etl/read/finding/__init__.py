"""These modules find the files to read, and the settings that go with each."""
